import type { Buffer } from "node:buffer";
import { finished, Readable } from "node:stream";
import { KiB } from "../../../protocol/model/limits.ts";
import type { FileSystem } from "../../fs/file-system.ts";
import { blocksOf, toSpan } from "../../fs/handle/blocks.ts";
import { toOptions } from "../../node-api/arguments.ts";
import { toBuffer, toEncoding } from "../buffers.ts";
import {
  type Done,
  StreamFile,
  type StreamHost,
  type StreamOptions,
  settle,
} from "./stream-file.ts";

export interface ReadStreamOptions extends StreamOptions {
  /** The last byte to read. */
  end?: number | undefined;
}

interface Blocks {
  next(): Promise<{ value?: Uint8Array | undefined }>;
  cancel(): void;
}

/** It fetches large blocks, whatever the size of the chunks that it gives out. */
export class ReadStream extends Readable {
  readonly path: string | Buffer | undefined;
  readonly flags: string | number;
  readonly start: number | undefined;
  readonly end: number;
  readonly autoClose: boolean;
  fd: number | null = null;
  bytesRead = 0;
  readonly #file: StreamFile;
  /** Set if the file can be read as one version, by its path. */
  readonly #volume: FileSystem | undefined;
  readonly #barrier: StreamHost["barrier"];
  readonly #chunkBytes: number;
  #blocks: Blocks | undefined;
  #block: Uint8Array = new Uint8Array(0);

  constructor(host: StreamHost, path: unknown, given?: string | ReadStreamOptions) {
    const options = toOptions(given);
    const { autoClose = true, emitClose = true, highWaterMark = 64 * KiB } = options;
    const file = new StreamFile(host.fs, path, options);
    const span = toSpan(options);
    const encoding = toEncoding(options.encoding);
    super({ autoDestroy: autoClose, emitClose, highWaterMark, ...(encoding && { encoding }) });
    this.path = file.path;
    this.flags = options.flags ?? "r";
    this.start = span.start;
    this.end = span.end;
    this.autoClose = autoClose;
    this.#file = file;
    this.#volume = this.flags === "r" && !options.fs ? host.volume : undefined;
    this.#barrier = host.barrier;
    this.#chunkBytes = Math.max(1, highWaterMark);
    file.attach(this);
  }

  get pending(): boolean {
    return this.fd === null;
  }

  close(callback?: Done): void {
    if (typeof callback === "function") finished(this, callback);
    this.destroy();
  }

  override _construct(done: Done): void {
    // The bytes are asked for together with the descriptor, so a small file takes one round trip.
    const open = async () => {
      await this.#barrier?.wait();
      if (!this.destroyed) this.#blocks = this.#readByPath();
      await this.#file.open(this, this.flags);
    };
    settle(open(), done);
  }

  override _read(): void {
    if (this.#block.length > 0) {
      this.#pushChunk();
      return;
    }
    this.#blocks ??= this.#readByHandle();
    const fetched = this.#blocks.next().then(({ value }) => {
      this.#block = value ?? new Uint8Array(0);
    });
    settle(fetched, (error) => {
      if (this.destroyed) return;
      if (error && this.autoClose) this.destroy(error);
      else if (error) this.emit("error", error);
      else if (this.#block.length === 0) this.push(null);
      else this.#pushChunk();
    });
  }

  override _destroy(error: Error | null, done: Done): void {
    this.#blocks?.cancel();
    settle(this.#file.close(this), (failure) => done(error ?? failure));
  }

  #pushChunk(): void {
    const chunk = toBuffer(this.#block.subarray(0, this.#chunkBytes));
    this.#block = this.#block.subarray(chunk.length);
    this.bytesRead += chunk.length;
    this.push(chunk);
  }

  #readByPath(): Blocks | undefined {
    if (!this.#volume || this.path === undefined) return undefined;
    const { start, end } = this;
    const reader = this.#volume.readStream(this.path, { start, end }).getReader();
    return { next: () => reader.read(), cancel: () => void reader.cancel().catch(() => {}) };
  }

  #readByHandle(): Blocks {
    const blocks = blocksOf(this.#file.handle, this);
    return { next: () => blocks.next(), cancel: () => {} };
  }
}
