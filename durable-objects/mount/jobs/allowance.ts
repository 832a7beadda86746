import { type Runtime, sleep } from "../../../protocol/model/runtime.ts";
import { EarlyReply } from "../../rpc/early-reply.ts";
import type { Sources } from "../sources/sources.ts";
import type { Job } from "./job.ts";

/** The Free plan gives a request or an alarm 1,000 calls to bindings, and 50 to other servers. */
const MAX_STEPS = 100;
const MAX_EXTERNAL_REQUESTS = 20;

/** The mount's sources just now. They count the requests that have been made. */
interface Metered {
  sources: Pick<Sources, "externalRequests" | "all">;
}

/** How much long work one request or alarm may still do. The next one carries the work on. */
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

  /** Counts steps that are done, and lets other events in, since a step may not have waited. */
  async spend(steps: number): Promise<void> {
    this.#steps += steps;
    await sleep(this.#runtime, 0);
  }

  /** Runs a job for a call, at least one step of it. If it is too long, the client asks again. */
  async run(job: Job): Promise<void> {
    for await (const _ of job) {
      await this.spend(this.#config.sources.all.length);
      if (this.isSpent) throw new EarlyReply({ kind: "deferred" });
    }
  }
}
