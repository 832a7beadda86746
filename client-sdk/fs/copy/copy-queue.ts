import { CHUNK_BYTES } from "../../../protocol/format/chunks.ts";
import { LIMITS, MiB } from "../../../protocol/model/limits.ts";
import { Semaphore } from "../../concurrency/semaphore.ts";
import { isWorker } from "../../session/is-worker.ts";

/**
 * All the requests in a Worker's isolate share its 128 MB. Elsewhere, the bytes under way have to
 * cross a slow link before their calls time out.
 */
const AT_ONCE = {
  inWorker: { entries: 64, smallFileBytes: 2 * MiB },
  elsewhere: { entries: 512, smallFileBytes: 4 * MiB },
};
const ONE_CHUNK_FILES_AT_ONCE = 4;

/** Bounds the memory of copies that run side by side. */
export class CopyQueue {
  /** How many entries its user should have under way. */
  readonly entriesAtOnce: number;
  /** A small file is held whole, and takes a permit for each byte. */
  readonly #smallFiles: Semaphore;
  readonly #oneChunkFiles = new Semaphore(ONE_CHUNK_FILES_AT_ONCE);
  /** Large files go one at a time, since each moves several chunks at once. */
  readonly #largeFiles = new Semaphore(1);

  constructor() {
    const { entries, smallFileBytes } = AT_ONCE[isWorker() ? "inWorker" : "elsewhere"];
    this.entriesAtOnce = entries;
    this.#smallFiles = new Semaphore(smallFileBytes);
  }

  run<T>(size: number, copy: () => Promise<T>): Promise<T> {
    if (size <= LIMITS.inlineWriteBytes) return this.#smallFiles.run(copy, size);
    return (size > CHUNK_BYTES ? this.#largeFiles : this.#oneChunkFiles).run(copy);
  }
}
