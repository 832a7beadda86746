/** The file under a stream: a path to open, a descriptor or a handle. */

import type { Buffer } from "node:buffer";
import type { Readable, Writable } from "node:stream";
import type { Barrier } from "../../concurrency/barrier.ts";
import { onAbort } from "../../concurrency/on-abort.ts";
import type { FileSystem } from "../../fs/file-system.ts";
import type { Handle } from "../../fs/handle/blocks.ts";
import { endWith } from "../../fs/handle/dependents.ts";
import { toPath, wrongType } from "../../node-api/arguments.ts";
import { abortError } from "../../node-api/calls.ts";
import { type Callback, notImplemented, toDescriptor, toSignal } from "../checks.ts";

type Method = "open" | "read" | "write" | "fsync" | "close";
/** The part of the callback API that streams use. */
export type StreamFs = Record<Method, (...args: unknown[]) => void>;

/** The `nodeFs` that a stream belongs to. One on a handle needs no more than the barrier. */
export interface StreamHost {
  volume?: FileSystem;
  fs?: StreamFs;
  /** Later calls wait at this for the last writes of a destroyed stream. */
  barrier?: Barrier | undefined;
}

export interface StreamOptions {
  fd?: number | Handle | null | undefined;
  /** Methods to use in the place of those of `nodeFs`. */
  fs?: Partial<StreamFs> | null | undefined;
  flags?: string | number | undefined;
  mode?: number | string | undefined;
  encoding?: unknown;
  start?: number | undefined;
  autoClose?: boolean | undefined;
  emitClose?: boolean | undefined;
  highWaterMark?: number | undefined;
  signal?: unknown;
}

/** The fields that Node's streams have in common. */
type FileStream = (Readable | Writable) & { fd: number | null; close(): void };

export class StreamFile {
  /** Only if the stream opens the file itself. */
  readonly path: string | Buffer | undefined;
  readonly #fs: StreamFs | undefined;
  readonly #options: StreamOptions;
  readonly #signal: AbortSignal | undefined;
  readonly #subscriptions: (() => void)[] = [];
  #handle: Handle | undefined;
  #isHandleClosing = false;

  /** `fs` is not needed for a handle. */
  constructor(fs: StreamFs | undefined, path: unknown, options: StreamOptions) {
    const { fd } = options;
    this.#fs = fs;
    this.#options = options;
    this.#signal = toSignal(options);
    if (fd === undefined || fd === null) {
      const text = toPath(path);
      this.path = path instanceof Uint8Array ? (path as Buffer) : text;
    } else if (typeof fd === "number") {
      this.#handle = this.#handleOn(toDescriptor(fd));
    } else if (typeof fd.read !== "function" || typeof fd.fd !== "number") {
      throw wrongType("options.fd", "a number or a FileHandle", fd);
    } else if (options.fs) {
      throw notImplemented("FileHandle with fs");
    } else {
      this.#handle = fd;
    }
  }

  get handle(): Handle {
    if (!this.#handle) throw new Error("The stream's file is not open yet");
    return this.#handle;
  }

  /** Makes the stream end with its signal, and with its handle, which then waits for `written`. */
  attach(stream: FileStream, written?: Promise<void>): void {
    const [handle, signal] = [this.#handle, this.#signal];
    const abort = () => signal && stream.destroy(abortError(signal));
    const end = () => {
      this.#isHandleClosing = true;
      stream.close();
      return written;
    };
    stream.fd = handle?.fd ?? null;
    this.#subscriptions.push(onAbort(signal, abort));
    if (handle) this.#subscriptions.push(endWith(handle, end));
    if (signal?.aborted) abort();
  }

  async open(stream: FileStream, flags: string | number): Promise<void> {
    if (this.#handle) return;
    const fd = await this.#call<number>("open", this.path, flags, this.#options.mode ?? 0o666);
    this.#handle = this.#handleOn(fd);
    stream.fd = fd;
    // These come from outside the promise, so that what a listener throws is an uncaught exception.
    queueMicrotask(() => {
      stream.emit("open", fd);
      stream.emit("ready");
    });
  }

  async close(stream: FileStream): Promise<void> {
    for (const forget of this.#subscriptions) forget();
    stream.fd = null;
    if (!this.#isHandleClosing) await this.#handle?.close();
  }

  #handleOn(fd: number): Handle {
    return {
      fd,
      read: async (...range) => ({ bytesRead: await this.#call<number>("read", fd, ...range) }),
      write: async (...range) => ({
        bytesWritten: await this.#call<number>("write", fd, ...range),
      }),
      sync: () => this.#call("fsync", fd),
      close: () => this.#call("close", fd),
    };
  }

  #call<T>(method: Method, ...args: unknown[]): Promise<T> {
    const fs = this.#options.fs?.[method] ? this.#options.fs : this.#fs;
    return new Promise((resolve, reject) => {
      const done: Callback = (error, result) => (error ? reject(error) : resolve(result as T));
      if (!fs?.[method]) throw wrongType(`options.fs.${method}`, "of type function", undefined);
      fs[method](...args, done);
    });
  }
}

export type Done = (error?: Error | null) => void;

/** Calls one of a stream's callbacks, from outside the promise. */
export function settle(work: Promise<unknown>, done: Done): void {
  work.then(
    () => queueMicrotask(() => done()),
    (error: Error) => queueMicrotask(() => done(error)),
  );
}
