// @ts-nocheck: Tests are not type-checked, but bench/scaling, which is, imports this file.
import type { Invocation, Process } from "./process.ts";
import type { World } from "./world.ts";

const MAX_CALL_DEPTH = 16;
/** The Free plan's, to Cloudflare's own services and to other servers. */
const MAX_SUBREQUESTS = 1000;
const MAX_EXTERNAL_SUBREQUESTS = 50;
/** Made from an alarm, and answered without a further call. */
const UPWARD_CALLS = ["requestSplit", "requestSurvey", "requestRecovery"];

/** The limits on calls that production has and the local runtime lacks. Passing one ends the run. */
export class CallLimits {
  readonly #world: World;
  readonly #callees = new Map<string, Set<string>>();

  constructor(world: World) {
    this.#world = world;
  }

  /** Counts a subrequest against the newest unfinished request, and gives the callee's own. */
  charge(caller: Process, callee: string, what: string, isExternal = false): Invocation {
    const invocation = caller.invocations.at(-1) ?? { depth: 0, subrequests: 0 };
    const refuse = (why: string) => this.#world.fail(`${caller.name} calls ${callee}: ${why}`);
    if (++invocation.subrequests > MAX_SUBREQUESTS) refuse("too many subrequests");
    if (isExternal) invocation.external = (invocation.external ?? 0) + 1;
    if (invocation.external > MAX_EXTERNAL_SUBREQUESTS) refuse("too many external subrequests");
    if (invocation.depth >= MAX_CALL_DEPTH) refuse("calls are nested too deeply");
    if (!UPWARD_CALLS.includes(what) && !this.#link(caller.name, callee))
      refuse("that closes a cycle of calls");
    return { depth: invocation.depth + 1, subrequests: 0 };
  }

  #link(caller: string, callee: string): boolean {
    const callees = this.#callees.get(caller) ?? new Set();
    if (callees.has(callee)) return true;
    const reached = new Set([callee]);
    for (const name of reached) for (const next of this.#callees.get(name) ?? []) reached.add(next);
    if (reached.has(caller)) return false;
    this.#callees.set(caller, callees.add(callee));
    return true;
  }
}
