/**
 * The cache that the shells of one client share. A coherent client lends them its own. Any other
 * gets one at its first shell, and holds leases only while some shell is at work.
 */
import type { RouterSetup, ShardRouter } from "../routing/router.ts";
import { CoherentRouter } from "./coherent.ts";

export class SharedLeases {
  readonly #setup: RouterSetup;
  readonly #client: ShardRouter;
  readonly #maxBytes: number;
  #own: CoherentRouter | undefined;
  #users = 0;

  constructor(setup: RouterSetup, client: ShardRouter, maxBytes: number) {
    this.#setup = setup;
    this.#client = client;
    this.#maxBytes = maxBytes;
  }

  get router(): CoherentRouter {
    if (this.#client instanceof CoherentRouter) return this.#client;
    this.#own ??= new CoherentRouter(this.#setup, this.#maxBytes, this.#client);
    return this.#own;
  }

  acquire(): void {
    this.#users++;
  }

  release(): void {
    if (--this.#users === 0) this.#own?.answers.leave();
  }

  close(): void {
    this.#own?.answers.close();
  }
}
