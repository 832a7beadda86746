import type { Buffer } from "node:buffer";
import type * as sdk from "../fs/directories.ts";
import { coded } from "../node-api/arguments.ts";
import { callBack } from "./callback-style.ts";
import { toCallback } from "./checks.ts";
import { type Dirent, toDirent } from "./stats.ts";
import { notSynchronous } from "./synchronous.ts";

/** An open directory, whose methods call back if they are given a callback. */
export class Dir implements AsyncIterable<Dirent> {
  readonly #dir: sdk.Dir;
  readonly #path: string;
  readonly #encode: (name: string) => string | Buffer;

  constructor(dir: sdk.Dir, path: string, encode: (name: string) => string | Buffer) {
    this.#dir = dir;
    this.#path = path;
    this.#encode = encode;
  }

  get path(): string {
    if (#path in this) return this.#path;
    throw coded(new TypeError("Only an open directory has a path"), "ERR_INVALID_THIS");
  }

  read(callback?: unknown): Promise<Dirent | null> | undefined {
    return eitherWay(callback, () => this.#next());
  }

  close(callback?: unknown): Promise<void> | undefined {
    return eitherWay(callback, () => this.#dir.close());
  }

  readSync(): never {
    throw notSynchronous("readSync", "read");
  }

  closeSync(): never {
    throw notSynchronous("closeSync", "close");
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<Dirent, void> {
    try {
      for (let entry = await this.#next(); entry; entry = await this.#next()) yield entry;
    } finally {
      await this[Symbol.asyncDispose]();
    }
  }

  /** Closing fails only if the directory is closed already. */
  async [Symbol.asyncDispose](): Promise<void> {
    await this.#dir.close().catch(() => {});
  }

  [Symbol.dispose](): void {
    void this[Symbol.asyncDispose]();
  }

  async #next(): Promise<Dirent | null> {
    const entry = await this.#dir.read();
    return entry && toDirent(entry, this.#encode(entry.name));
  }
}

function eitherWay<T>(callback: unknown, work: () => Promise<T>): Promise<T> | undefined {
  if (callback === undefined) return work();
  const done = toCallback(callback);
  callBack(work(), done);
  return undefined;
}
