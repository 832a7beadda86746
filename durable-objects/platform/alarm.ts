import { MINUTE, SECOND } from "../../protocol/model/limits.ts";
import type { Runtime } from "../../protocol/model/runtime.ts";

/**
 * How late an alarm may be before it is set again. The wait doubles, since delivery may be slow.
 */
const OVERDUE = { firstMs: SECOND, maxMs: 2 * MINUTE };

/**
 * An object's one alarm. Cloudflare may never deliver an alarm that is set for the time of the one
 * that is running, and it gives up on one that keeps crashing. So this class sets only times that
 * are still to come, and does not count on a time that has passed.
 */
export class Alarm {
  readonly #storage: { setAlarm(time: number): Promise<void> };
  readonly #clock: Pick<Runtime, "now">;
  /** The time that the platform has been given, or `Infinity` if no alarm is set. */
  #stored: number;
  /** The earliest time that has been asked for since the last `save`. */
  #wanted = Infinity;
  #isRinging = false;
  #overdueMs = OVERDUE.firstMs;

  constructor(
    storage: { setAlarm(time: number): Promise<void> },
    stored: number | null,
    clock: Pick<Runtime, "now">,
  ) {
    this.#storage = storage;
    this.#stored = stored ?? Infinity;
    this.#clock = clock;
  }

  /** Asks for the alarm to ring no later than `time`. It takes effect at the next `save`. */
  requestBy(time: number | undefined): void {
    this.#wanted = Math.min(this.#wanted, time ?? Infinity);
  }

  /**
   * Sets the alarm, along with this turn's writes, if an earlier one is wanted or it is overdue.
   */
  save(): void {
    if (this.#isRinging) return;
    const now = this.#clock.now();
    const isOverdue = now > this.#stored + this.#overdueMs;
    const time = Math.max(isOverdue ? now : Math.ceil(this.#wanted), now + 1);
    this.#wanted = Infinity;
    if (isOverdue) this.#overdueMs = Math.min(2 * this.#overdueMs, OVERDUE.maxMs);
    else if (time >= this.#stored) return;
    this.#stored = time;
    // The output gate holds back every reply until this is durable, so nothing awaits it.
    void this.#storage.setAlarm(time);
  }

  /**
   * Runs an alarm's work, and sets the next alarm only afterwards. An alarm that was set meanwhile
   * would replace the running one, so after a crash the unfinished work would wait for it.
   */
  async run(work: () => Promise<void>): Promise<void> {
    this.#isRinging = true;
    try {
      await work();
    } finally {
      this.#isRinging = false;
    }
    this.#stored = Infinity;
    this.#overdueMs = OVERDUE.firstMs;
    this.save();
  }
}
