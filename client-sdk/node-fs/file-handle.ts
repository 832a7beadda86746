import { Buffer } from "node:buffer";
import { EventEmitter } from "node:events";
import type * as node from "node:fs/promises";
import type { Barrier } from "../concurrency/barrier.ts";
import type { Data } from "../data/contents.ts";
import type * as sdk from "../fs/file-handle.ts";
import { closeAfterStreams } from "../fs/handle/dependents.ts";
import { DEFAULT_READ_BYTES, isReadOptions } from "../fs/handle/ranges.ts";
import { webStreamOf } from "../fs/handle/web-stream.ts";
import { type ReadOptions, readHandle, toWriteSettings, type WriteOptions } from "./contents.ts";
import type { Descriptors } from "./descriptors.ts";
import { type StatOptions, Stats, statOptions } from "./stats.ts";
import { NODE_STREAMS } from "./streams/handle-streams.ts";
import { warnOfCollection, warnOnce } from "./warnings.ts";

type Arguments<Name extends keyof sdk.FileHandle> = sdk.FileHandle[Name] extends (
  ...args: infer All
) => unknown
  ? All
  : never;

/** Workers before the compatibility date 2025-05-05 have no `FinalizationRegistry`. */
const abandoned =
  typeof FinalizationRegistry === "function"
    ? new FinalizationRegistry<[Descriptors, number]>(([descriptors, fd]) => {
        if (!descriptors.has(fd)) return;
        warnOfCollection(fd);
        descriptors.close(fd).catch(() => {});
      })
    : undefined;

/** What `promises.open` gives. Its `fd` also works with the callback API. */
export class FileHandle extends EventEmitter implements Record<keyof node.FileHandle, unknown> {
  readonly #handle: sdk.FileHandle;
  readonly #descriptors: Descriptors;
  readonly #barrier: Barrier;
  readonly #fd: number;
  #closing: Promise<void> | undefined;

  constructor(handle: sdk.FileHandle, descriptors: Descriptors, barrier: Barrier) {
    super();
    this.#barrier = barrier;
    this.#handle = handle;
    this.#descriptors = descriptors;
    this.#fd = handle.fd;
    abandoned?.register(this, [descriptors, handle.fd], this);
  }

  get fd(): number {
    return this.#closing ? -1 : this.#fd;
  }

  async read(...args: unknown[]) {
    return this.#handle.read(...withBuffer(args));
  }

  readv(...args: Arguments<"readv">) {
    return this.#handle.readv(...args);
  }

  write(...args: unknown[]) {
    return this.#handle.write(...(args as Arguments<"write">));
  }

  writev(...args: Arguments<"writev">) {
    return this.#handle.writev(...args);
  }

  async readFile(options?: ReadOptions) {
    return readHandle(this.#handle, options);
  }

  async writeFile(data: Data, options?: WriteOptions): Promise<void> {
    await this.#handle.writeFile(data, toWriteSettings(options));
  }

  appendFile(data: Data, options?: WriteOptions): Promise<void> {
    return this.writeFile(data, options);
  }

  async stat(options?: StatOptions): Promise<Stats> {
    return new Stats(await this.#handle.stat(statOptions(options)));
  }

  truncate(...args: Arguments<"truncate">) {
    return this.#handle.truncate(...args);
  }

  chmod(...args: Arguments<"chmod">) {
    return this.#handle.chmod(...args);
  }

  chown(...args: Arguments<"chown">) {
    return this.#handle.chown(...args);
  }

  utimes(...args: Arguments<"utimes">) {
    return this.#handle.utimes(...args);
  }

  sync(): Promise<void> {
    return this.#handle.sync();
  }

  datasync(): Promise<void> {
    return this.#handle.datasync();
  }

  createReadStream(options?: object) {
    return NODE_STREAMS.createReadStream(this, options);
  }

  createWriteStream(options?: object) {
    return NODE_STREAMS.createWriteStream(this, options, this.#barrier);
  }

  readLines(options?: object) {
    return NODE_STREAMS.readLines(this, options);
  }

  readableWebStream(options?: { autoClose?: boolean; type?: unknown }) {
    if ((options?.type ?? "bytes") !== "bytes") warnOnce("streamType");
    return webStreamOf(this, options);
  }

  close(): Promise<void> {
    if (this.#closing) return this.#closing;
    abandoned?.unregister(this);
    this.#closing = closeAfterStreams(this, () => this.#descriptors.close(this.#fd));
    this.emit("close");
    return this.#closing;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}

/** A read that is given nowhere to put its bytes gets a `Buffer`. */
export function withBuffer([first, ...rest]: unknown[]): Arguments<"read"> {
  if (!isReadOptions(first)) return [first, ...rest] as unknown[] as Arguments<"read">;
  const { buffer = Buffer.alloc(DEFAULT_READ_BYTES), ...range } = Object(first);
  return [{ ...range, buffer }];
}
