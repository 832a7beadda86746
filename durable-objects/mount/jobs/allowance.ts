import { type Runtime, sleep } from "../../../protocol/model/runtime.ts";
import { EarlyReply } from "../../rpc/early-reply.ts";
import type { Sources } from "../sources/sources.ts";
import type { Job } from "./job.ts";

/** The Free plan gives a request or an alarm 1,000 calls to bindings, and 50 to other servers. */
const MAX_STEPS = 100;
const MAX_EXTERNAL_REQUESTS = 20;

/** The part of the mount's config that counts the requests made to other servers. */
interface Metered {
  sources: Pick<Sources, "externalRequests" | "all">;
}

/**
 * The budget of one request or alarm for the steps of jobs, which keeps it within Cloudflare's
 * limits on calls. When it is spent, a later request or alarm carries the jobs on.
 */
export class Allowance {
  readonly #config: Metered;
  readonly #runtime: Runtime;
  readonly #requestsBefore: number;
  #steps = 0;

  constructor(config: Metered, runtime: Runtime) {
    this.#config = config;
    this.#runtime = runtime;
    this.#requestsBefore = config.sources.externalRequests;
  }

  get isSpent(): boolean {
    const requests = this.#config.sources.externalRequests - this.#requestsBefore;
    return this.#steps >= MAX_STEPS || requests >= MAX_EXTERNAL_REQUESTS;
  }

  /**
   * Counts finished steps. It also yields to the event loop, since a step may have awaited no I/O.
   */
  async spend(steps: number): Promise<void> {
    this.#steps += steps;
    await sleep(this.#runtime, 0);
  }

  /**
   * Runs a job for a call, and always at least one step of it. If the allowance runs out first, it
   * throws `deferred`, and the client sends the call again.
   */
  async run(job: Job): Promise<void> {
    for await (const _ of job) {
      await this.spend(this.#config.sources.all.length);
      if (this.isSpent) throw new EarlyReply({ kind: "deferred" });
    }
  }
}
