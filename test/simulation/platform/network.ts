// @ts-nocheck: Tests are not type-checked, but bench/scaling, which is, imports this file.
import { SECOND } from "../../../protocol/model/limits.ts";
import { CALM, drawDelay, drawDuplicateDelay, type Faults } from "./faults.ts";
import { CallLimits } from "./limits.ts";
import type { Invocation } from "./process.ts";
import type { World } from "./world.ts";

/** Ends a call. Only the first use counts. */
export type Respond = (outcome: { value: unknown } | { error: unknown }) => void;

/** A message that a script has stopped on its way. */
export interface Held {
  /** Such as `coordinator/3 -> shard/1 prepare`, or with `<-` for the reply. */
  label: string;
  /** May be used again, to deliver a copy. */
  deliver(): void;
  /** Tells the caller that the connection broke. The message can still be delivered. */
  fail(): void;
}

export interface CallOptions {
  /** A bucket bounds how late it acts, so it makes its own copies. */
  neverDuplicate?: boolean;
  /** Neither the call nor its reply is lost or copied. */
  isReliable?: boolean;
  /** It goes to a server outside Cloudflare. */
  isExternal?: boolean;
}

export class Network {
  readonly world: World;
  faults: Faults = CALM;
  /** Short delays open windows for other calls to race in. Long ones outlast timeouts. */
  maxDelayMs = 20 * SECOND;
  /** How long an object takes over one request or message. */
  eventMs = 0;
  /** How often each fault has struck. */
  readonly struck = { ...CALM };
  readonly #limits: CallLimits;
  readonly #traps = new Set<{ pattern: RegExp; caught: Held[]; count: number }>();

  constructor(world: World) {
    this.world = world;
    this.#limits = new CallLimits(world);
  }

  strikes(fault: keyof Faults): boolean {
    if (this.faults[fault] === 0 || !this.world.random.chance(this.faults[fault])) return false;
    this.struck[fault]++;
    return true;
  }

  latency(): number {
    const { random } = this.world;
    return (
      0.5 + 2 * random.fraction() + (this.strikes("delay") ? drawDelay(random, this.maxDelayMs) : 0)
    );
  }

  /** Stops the next `count` messages whose labels match. They appear in the array. */
  hold(pattern: RegExp, count = 1): Held[] {
    const trap = { pattern, caught: [], count };
    this.#traps.add(trap);
    return trap.caught;
  }

  removeTraps(): void {
    this.#traps.clear();
  }

  /** A call from the running process. `serve` runs at the other end, perhaps never or twice. */
  call<T>(
    callee: string,
    what: string,
    serve: (invocation: Invocation, respond: Respond) => void,
    { isReliable, isExternal, neverDuplicate = isReliable }: CallOptions = {},
  ): Promise<T> {
    const { world } = this;
    const caller = world.current;
    const invocation = this.#limits.charge(caller, callee, what, isExternal);
    const release = caller.stayAwake();
    return new Promise((resolve, reject) => {
      const arrive = (delayMs: number, outcome: Parameters<Respond>[0]) =>
        world.after(delayMs, caller, () => {
          release();
          if ("value" in outcome) resolve(outcome.value as T);
          else reject(outcome.error);
        });
      const lose = (delayMs: number) =>
        arrive(delayMs, { error: new Error("Network connection lost.") });
      const fail = isReliable ? undefined : lose;

      let hasResponded = false;
      const respond: Respond = (outcome) => {
        if (hasResponded) return;
        hasResponded = true;
        const label = `${caller.name} <- ${callee} ${what}`;
        this.#send(label, (delayMs) => arrive(delayMs, outcome), fail, outcome);
      };
      const deliver = (delayMs: number, answer = respond) =>
        world.after(delayMs, undefined, () => serve({ ...invocation }, answer));

      caller.emit(() => {
        this.#send(`${caller.name} -> ${callee} ${what}`, deliver, fail);
        if (neverDuplicate || !this.strikes("duplicate")) return;
        deliver(drawDuplicateDelay(world.random), () => {});
      });
    });
  }

  #send(label: string, deliver: (ms: number) => void, fail?: (ms: number) => void, about?: object) {
    const { world } = this;
    for (const { pattern, caught, count } of this.#traps) {
      if (caught.length >= count || !pattern.test(label)) continue;
      world.log(`${label} is held`);
      caught.push({ label, deliver: () => deliver(0), fail: () => fail(0) });
      return;
    }
    const isLost = !!fail && this.strikes("lose");
    const delayMs = isLost ? drawDelay(world.random) : this.latency();
    if (world.trace) {
      const fate = `${isLost ? "is lost" : "takes"} ${Math.round(delayMs)} ms`;
      world.log(`${label} ${fate} ${about ? summarize(about) : ""}`);
    }
    (isLost ? fail : deliver)(delayMs);
  }
}

/** For the trace. Of a frame it shows the JSON. */
export function summarize(value: unknown): string {
  const show = (_: string, part: unknown) => {
    if (part instanceof Error) return part.message;
    if (!(part instanceof Uint8Array)) return part;
    const isFrame = part[0] === 1 && part[1] === 0 && part[5] === "[".charCodeAt(0);
    if (!isFrame) return `${part.length} bytes`;
    const length = new DataView(part.buffer, part.byteOffset).getUint32(1);
    return JSON.parse(new TextDecoder().decode(part.subarray(5, 5 + length)));
  };
  return JSON.stringify(value, show).replaceAll('"', "").slice(0, 600);
}
