import type { Buffer } from "node:buffer";
import { errorMonitor } from "node:events";
import { finished, Writable } from "node:stream";
import { FsError } from "../../../protocol/model/errors.ts";
import { flushBeforeCalls, markAsBatch } from "../../fs/handle/turns.ts";
import { toOptions } from "../../node-api/arguments.ts";
import { toEncoding } from "../buffers.ts";
import { toFlush, toInt } from "../checks.ts";
import {
  type Done,
  StreamFile,
  type StreamHost,
  type StreamOptions,
  settle,
} from "./stream-file.ts";
import { WriteQueue } from "./write-queue.ts";

export interface WriteStreamOptions extends StreamOptions {
  /** Sync the file before closing it. */
  flush?: unknown;
}

/**
 * A write's callback, and the event `finish`, come once the bytes are in the file. A write without a
 * callback is only queued, so that a pipe keeps flowing while earlier bytes are on their way.
 */
export class WriteStream extends Writable {
  readonly path: string | Buffer | undefined;
  readonly flags: string | number;
  readonly start: number | undefined;
  readonly autoClose: boolean;
  fd: number | null = null;
  bytesWritten = 0;
  readonly #file: StreamFile;
  readonly #queue: WriteQueue;
  readonly #syncs: boolean;
  readonly #isOrdered: boolean;
  readonly #barrier: StreamHost["barrier"];
  #detach = () => {};
  /** How many writes have a callback that has not been called. */
  #awaited = 0;
  #onWritten = () => {};
  #taking: Promise<void> = Promise.resolve();

  constructor(host: StreamHost, path: unknown, given?: string | WriteStreamOptions) {
    const options = toOptions(given);
    const { autoClose = true, emitClose = true, highWaterMark, start } = options;
    const file = new StreamFile(host.fs, path, options);
    const syncs = toFlush(options);
    if (start !== undefined) toInt(start, "start");
    const defaultEncoding = toEncoding(options.encoding) ?? "utf8";
    super({ autoDestroy: autoClose, emitClose, highWaterMark, defaultEncoding });
    this.path = file.path;
    this.flags = options.flags ?? "w";
    this.start = start;
    this.autoClose = autoClose;
    this.#file = file;
    this.#syncs = syncs;
    // The methods of an `fs` option may make calls of their own, which must not wait for the stream.
    this.#isOrdered = !options.fs;
    this.#barrier = options.fs ? undefined : host.barrier;
    this.#queue = new WriteQueue(
      (bytes) => this.#send(bytes),
      (error) => this.#fail(error),
    );
    const written = new Promise<void>((resolve) => {
      this.#onWritten = resolve;
    });
    file.attach(this, written);
  }

  get pending(): boolean {
    return this.fd === null;
  }

  override write(chunk: unknown, second?: BufferEncoding | Done, third?: Done): boolean {
    const [encoding, callback] =
      typeof second === "function" ? [undefined, second] : [second, third];
    if (typeof callback !== "function") return super.write(chunk, encoding as BufferEncoding);
    this.#awaited++;
    return super.write(chunk, encoding as BufferEncoding, (error) => {
      this.#awaited--;
      callback(error);
    });
  }

  /** Writes what is queued, and then closes the file, with or without `autoClose`. */
  close(callback?: Done): void {
    const destroy = () => this.destroy();
    if (this.writableFinished || this.errored) this.destroy();
    else if (!this.destroyed) this.once("finish", destroy).once(errorMonitor, destroy).end();
    if (typeof callback !== "function") return;
    if (this.closed) queueMicrotask(() => callback());
    else finished(this, () => (this.closed ? callback() : this.once("close", callback)));
  }

  destroySoon(): void {
    this.end();
  }

  override _construct(done: Done): void {
    const open = async () => {
      await this.#file.open(this, this.flags);
      const flush = () => this.#flush().catch(() => {});
      if (this.#isOrdered) this.#detach = flushBeforeCalls(this.#file.handle.fd, flush);
    };
    settle(open(), done);
  }

  override _write(chunk: Buffer, _encoding: string, done: Done): void {
    this._writev([{ chunk }], done);
  }

  override _writev(writes: { chunk: Buffer }[], done: Done): void {
    const queued = this.#queue.add(writes.map(({ chunk }) => chunk));
    this.#taking = this.#awaited > 0 ? queued.then(() => this.#queue.flush()) : queued;
    settle(this.#taking, done);
  }

  override _final(done: Done): void {
    settle(this.#queue.flush(), done);
  }

  override _destroy(error: Error | null, done: Done): void {
    // A failure that the stream has reported is not reported again.
    const reported = this.errored;
    // After an error, the program may already be writing the file again.
    if (error) this.#queue.discard(error);
    const shut = this.#shut(!reported);
    if (!this.writableFinished) this.#barrier?.holdUntil(shut);
    settle(shut, (failure) => done(reported ? error : failure));
  }

  /** Without `autoClose` the file has to stay open, so an empty write is sent to meet the failure. */
  #fail(error: Error): void {
    if (this.autoClose) this.destroy(error);
    else if (this.writable) this.write("");
  }

  /** It waits for the write that is on its way, even if the queue has failed. */
  #flush(): Promise<void> {
    return this.#taking.finally(() => this.#queue.flush());
  }

  /** What is still queued is written: on a disk it would be in the file by now. */
  async #shut(isSound: boolean): Promise<void> {
    try {
      await this.#flush();
      if (this.#syncs && isSound) await this.#file.handle.sync();
    } finally {
      this.#detach();
      this.#onWritten();
      await this.#file.close(this);
    }
  }

  async #send(bytes: Uint8Array): Promise<void> {
    markAsBatch(bytes);
    // The `write` of an `fs` option may take only a part.
    for (let offset = 0; offset < bytes.length; ) {
      const position = this.start === undefined ? null : this.start + this.bytesWritten;
      const { handle } = this.#file;
      const { bytesWritten } = await handle.write(bytes, offset, bytes.length - offset, position);
      if (!bytesWritten) throw new FsError("EIO", "no byte was written", { syscall: "write" });
      offset += bytesWritten;
      this.bytesWritten += bytesWritten;
    }
  }
}
