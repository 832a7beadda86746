import { KiB, MiB, SECOND } from "../../../protocol/model/limits.ts";
import { GrowingBytes } from "../../data/chunk-buffer.ts";

/** A queue holds at most about this much, beside the batch that is on its way. */
const BATCH_BYTES = 8 * MiB;
/** Less than this is taken for lines of a log, and goes at once. More is taken for a transfer. */
const BULK_BYTES = 16 * KiB;
/** How long the bytes of a transfer wait for a batch to fill. */
const LINGER_MS = SECOND;

/**
 * Gathers a stream's chunks into few, large writes, one at a time. Each write costs round trips,
 * and becomes a piece of the file.
 */
export class WriteQueue {
  readonly #send: (bytes: Uint8Array) => Promise<void>;
  readonly #onFailure: (error: Error) => void;
  #batch = new GrowingBytes(BATCH_BYTES);
  /** The latest write. Once one has failed, all later ones fail without being sent. */
  #sent: Promise<void> = Promise.resolve();
  #writes = 0;
  #failure: Error | undefined;
  #timer: NodeJS.Timeout | undefined;

  constructor(send: (bytes: Uint8Array) => Promise<void>, onFailure: (error: Error) => void) {
    this.#send = send;
    this.#onFailure = onFailure;
  }

  /** Resolves when there is room for more. From then on the caller may reuse the chunks. */
  async add(chunks: readonly Uint8Array[]): Promise<void> {
    if (this.#failure) throw this.#failure;
    for (const chunk of chunks) {
      for (let offset = 0; offset < chunk.length; ) {
        const part = chunk.subarray(offset, offset + BATCH_BYTES - this.#batch.length);
        this.#batch.add(part);
        offset += part.length;
        if (this.#batch.length < BATCH_BYTES) continue;
        await this.#sent;
        if (this.#failure) throw this.#failure;
        this.#sendBatch();
      }
    }
    this.#schedule();
  }

  /** Resolves when all that was added is written. */
  flush(): Promise<void> {
    this.#sendBatch();
    return this.#sent;
  }

  /** Forgets the bytes that are not on their way yet, and takes no more. */
  discard(cause: Error): void {
    this.#failure ??= cause;
    this.#batch = new GrowingBytes(BATCH_BYTES);
  }

  #schedule(): void {
    if (this.#writes > 0 || this.#timer) return;
    if (this.#batch.length < BULK_BYTES) this.#sendBatch();
    else this.#timer = setTimeout(() => this.#sendBatch(), LINGER_MS);
  }

  #sendBatch(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    if (this.#batch.length === 0) return;
    const bytes = this.#batch.contents;
    this.#batch = new GrowingBytes(BATCH_BYTES);
    this.#writes++;
    this.#sent = this.#sent.then(() => this.#send(bytes));
    this.#sent.then(
      () => {
        this.#writes--;
        this.#schedule();
      },
      (error: Error) => {
        this.#failure = error;
        this.#onFailure(error);
      },
    );
  }
}
