/**
 * The throttle limits how many unanswered frames one object is sent. After a failure it allows one
 * at a time, with a growing pause. So an overloaded object gets fewer and bigger frames, and not a
 * retry for each call.
 */
import type { Runtime } from "../../protocol/model/runtime.ts";
import { AFTER_FAILURE, pauseBefore } from "./retry-budget.ts";

/** With this many frames unanswered, calls gather for the next one. */
const MAX_WINDOW = 6;
/** Calls gather for about one round trip, since the unanswered frames may be waiting for locks. */
const GATHER_MS = { least: 25, most: 500 };
/**
 * While a frame is unanswered, a few calls wait this long for its reply, or for company. On many
 * shards, the callers that one reply wakes would otherwise each send a frame of their own.
 */
const LINGER_MS = 3;

export class Throttle {
  window = MAX_WINDOW;
  readonly #runtime: Runtime;
  #unanswered = 0;
  #failures = 0;
  #quietUntil = 0;
  #roundTripMs = 0;

  constructor(runtime: Runtime) {
    this.#runtime = runtime;
  }

  get hasRoom(): boolean {
    return (
      this.#unanswered < this.window &&
      (this.#failures === 0 || this.#runtime.now() >= this.#quietUntil)
    );
  }

  get isIdle(): boolean {
    return this.#unanswered === 0;
  }

  /** How long the next frame waits for a reply before it leaves anyway. */
  get waitMs(): number {
    if (this.hasRoom) return LINGER_MS;
    const quietMs =
      this.#failures > 0
        ? Math.min(this.#quietUntil - this.#runtime.now(), AFTER_FAILURE.maxMs)
        : 0;
    if (quietMs > 0) return quietMs;
    return this.#failures > 0
      ? AFTER_FAILURE.maxMs
      : Math.min(GATHER_MS.most, Math.max(GATHER_MS.least, this.#roundTripMs));
  }

  sent(): void {
    this.#unanswered++;
  }

  answered(afterMs: number): void {
    this.#unanswered--;
    this.#failures = 0;
    this.#roundTripMs += (afterMs - this.#roundTripMs) / 8;
    this.window = Math.min(MAX_WINDOW, this.window + 1 / this.window);
  }

  failed(): void {
    this.#unanswered--;
    this.window = 1;
    // Frames that fail together count once.
    if (this.#failures > 0 && this.#runtime.now() < this.#quietUntil) return;
    this.#quietUntil =
      this.#runtime.now() + pauseBefore(this.#failures++, AFTER_FAILURE, this.#runtime);
  }
}
