/**
 * A channel gathers the concurrent calls to one object into frames. A lone call leaves in the turn
 * of the event loop that made it. A channel sends each call once, and leaves retries to the
 * dispatcher.
 */
import { type Bytes, NO_BYTES } from "../../protocol/model/bytes.ts";
import { FsError } from "../../protocol/model/errors.ts";
import { LIMITS, MINUTE, MiB, SECOND } from "../../protocol/model/limits.ts";
import type { Runtime } from "../../protocol/model/runtime.ts";
import { bodyOf, type Call } from "../../protocol/wire/calls.ts";
import { type Endpoint, maxFrameCalls } from "../../protocol/wire/endpoints.ts";
import { FrameWriter } from "../../protocol/wire/frame.ts";
import type { Answer } from "../../protocol/wire/replies.ts";
import type { FrameTransport } from "../transport/transport.ts";
import { InFlightBatch, type PendingCall } from "./in-flight-batch.ts";
import { Throttle } from "./throttle.ts";

/** Frames this small let the client fill one while the shard works on another. */
const USUAL_FRAME_CALLS = 64;
/** This many calls are worth a frame even while an earlier one is unanswered. */
const WORTHY_FRAME_CALLS = 16;
/** A frame is closed at this size. With the biggest call on top, it is still within the limit. */
const FULL_FRAME_BYTES = MiB;
const MAX_CALL_BYTES = LIMITS.frameBytes - FULL_FRAME_BYTES - 1;
/**
 * A frame leaves after this many microtasks with no new call. The callers that one reply wakes make
 * their next calls a few microtasks apart.
 */
const QUIET_MICROTASKS = 8;
const FIRST_TIMEOUT_MS = 15 * SECOND;
const LAST_TIMEOUT_MS = 2 * MINUTE;

export class Channel {
  readonly #endpoint: Endpoint;
  readonly #transport: FrameTransport;
  readonly #runtime: Runtime;
  readonly #ids: { last: number };
  readonly #queue: PendingCall[] = [];
  readonly #throttle: Throttle;
  #gathering = false;
  #stopWaiting: (() => void) | undefined;
  #timeoutMs = FIRST_TIMEOUT_MS;

  /** `ids` counts call ids. Channels that may share a socket have to share it. */
  constructor(
    endpoint: Endpoint,
    transport: FrameTransport,
    runtime: Runtime,
    ids: { last: number },
  ) {
    this.#ids = ids;
    this.#endpoint = endpoint;
    this.#transport = transport;
    this.#runtime = runtime;
    this.#throttle = new Throttle(runtime);
  }

  /** Queues a call for the next frame. It rejects if that frame fails or times out. */
  send(call: Call, data: Bytes = NO_BYTES): Promise<Answer> {
    return new Promise((resolve, reject) => {
      this.#queue.push({ call, data, resolve, reject });
      if (!this.#gathering) void this.#gather();
    });
  }

  async #gather(): Promise<void> {
    this.#gathering = true;
    for (let quiet = 0, seen = 0; quiet < QUIET_MICROTASKS; quiet++) {
      if (this.#queue.length > seen) quiet = 0;
      seen = this.#queue.length;
      await undefined;
    }
    this.#gathering = false;
    if (this.#throttle.isIdle || this.#queue.length >= WORTHY_FRAME_CALLS) this.#sendWhatFits();
    this.#watchWindow();
  }

  #sendWhatFits(): void {
    while (this.#queue.length > 0 && this.#throttle.hasRoom) {
      this.#stopWatching();
      this.#sendFrame();
    }
  }

  /**
   * While calls wait for the throttle, a timer sends a frame even if no earlier one is answered.
   */
  #watchWindow(): void {
    if (this.#queue.length === 0) {
      this.#stopWatching();
      return;
    }
    this.#stopWaiting ??= this.#runtime.after(this.#throttle.waitMs, () => {
      this.#stopWaiting = undefined;
      if (this.#queue.length > 0) this.#sendFrame();
      this.#sendWhatFits();
      this.#watchWindow();
    });
  }

  #stopWatching(): void {
    this.#stopWaiting?.();
    this.#stopWaiting = undefined;
  }

  /** Moves as many calls as suit one frame from the queue into it. */
  #fill(writer: FrameWriter): PendingCall[] {
    const wanted = Math.max(USUAL_FRAME_CALLS, this.#queue.length / this.#throttle.window);
    const maxCalls = Math.min(wanted, maxFrameCalls(this.#endpoint.role));
    const added: PendingCall[] = [];
    let taken = 0;
    for (const pending of this.#queue) {
      taken++;
      const packet = { id: this.#ids.last + 1, body: bodyOf(pending.call), data: pending.data };
      if (writer.add(packet, MAX_CALL_BYTES)) {
        this.#ids.last++;
        added.push(pending);
      } else {
        pending.reject(new FsError("E2BIG", "its arguments are far too long"));
      }
      if (writer.count >= maxCalls || writer.maxBytes >= FULL_FRAME_BYTES) break;
    }
    this.#queue.splice(0, taken);
    return added;
  }

  #sendFrame(): void {
    const writer = new FrameWriter();
    const firstId = this.#ids.last + 1;
    const calls = this.#fill(writer);
    if (calls.length === 0) return;

    let giveUp: (() => void) | undefined;
    const sentAt = this.#runtime.now();
    const timeoutMs = this.#timeoutMs;
    const stopTimer = this.#runtime.after(timeoutMs, () => {
      // The link may only be slow, so the next try gets longer.
      this.#timeoutMs = Math.min(2 * timeoutMs, LAST_TIMEOUT_MS);
      batch.fail(new Error(`no answer in ${timeoutMs / SECOND} s`));
      giveUp?.();
    });
    const batch = new InFlightBatch(writer.finish(), firstId, calls, {
      heard: (hasFailed) => {
        if (hasFailed) this.#throttle.failed();
        else this.#throttle.answered(this.#runtime.now() - sentAt);
        if (hasFailed) this.#stopWatching();
        if (this.#queue.length > 0 && !this.#gathering) void this.#gather();
      },
      settled: () => {
        stopTimer();
        if (this.#runtime.now() - sentAt < SECOND) this.#timeoutMs = FIRST_TIMEOUT_MS;
      },
    });
    this.#throttle.sent();
    try {
      giveUp = this.#transport.send(this.#endpoint, batch);
    } catch (error) {
      batch.fail(error);
    }
  }
}
