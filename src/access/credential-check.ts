import type { Runtime } from "../../protocol/model/runtime.ts";

/** The pause between two checks, as a share of the request's age. A month then takes about 230. */
const PAUSE_SHARE = 1 / 20;

/**
 * Checks the credentials of a request that has no end. A check may cost a subrequest, so they get
 * rarer. A revocation or an expiry also closes the request's socket, and it checks for each new one.
 */
export class CredentialCheck {
  readonly #authenticate: () => Promise<unknown>;
  readonly #runtime: Runtime;
  readonly #began: number;
  #due = -Infinity;
  #last: Promise<unknown> = Promise.resolve();

  constructor(authenticate: () => Promise<unknown>, runtime: Runtime) {
    this.#authenticate = authenticate;
    this.#runtime = runtime;
    this.#began = runtime.now();
  }

  /** Rejects from the first check that fails. */
  now(): Promise<unknown> {
    const now = this.#runtime.now();
    this.#due = now + (now - this.#began) * PAUSE_SHARE;
    this.#last = this.#last.then(this.#authenticate);
    return this.#last;
  }

  ifDue(): Promise<unknown> {
    return this.#runtime.now() >= this.#due ? this.now() : this.#last;
  }
}
