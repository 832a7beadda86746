/** The shape of `node:fs/promises`. */
import type * as node from "node:fs/promises";
import type { Barrier } from "../concurrency/barrier.ts";
import type { Data } from "../data/contents.ts";
import type { FileSystem } from "../fs/file-system.ts";
import { type Mode, toOptions, toPath } from "../node-api/arguments.ts";
import { constants } from "../node-api/constants.ts";
import { nameEncoder } from "./buffers.ts";
import { mapValues } from "./callback-style.ts";
import { notImplemented } from "./checks.ts";
import {
  type ReadOptions,
  readPath,
  type WriteOptions,
  type Writing,
  writePath,
} from "./contents.ts";
import type { Descriptors } from "./descriptors.ts";
import { FileHandle } from "./file-handle.ts";
import { type GlobArguments, glob } from "./glob.ts";
import { type Encoded, pathCalls } from "./path-calls.ts";
import { changesOf, type WatchOptions } from "./watch.ts";

type Call = (...args: never[]) => Promise<unknown>;

export function promiseApi(fs: FileSystem, descriptors: Descriptors, barrier: Barrier) {
  async function sync(path: string): Promise<void> {
    const handle = await fs.open(path);
    await handle.sync().finally(() => handle.close());
  }

  const write = (method: Writing) => async (file: unknown, data: Data, options?: WriteOptions) =>
    file instanceof FileHandle
      ? file.writeFile(data, options)
      : writePath(fs, [method, file, data, options], sync);

  return {
    ...mapValues(pathCalls(fs), rejecting),
    constants,
    writeFile: write("writeFile"),
    appendFile: write("appendFile"),
    glob: (...args: GlobArguments) => glob(fs, ...args),
    watch: (path: unknown, options?: Encoded<WatchOptions>) => changesOf(fs, path, options),

    readFile: async (file: unknown, options?: ReadOptions) =>
      file instanceof FileHandle ? file.readFile(options) : readPath(fs, file, options),

    async open(path: unknown, flags?: string | number, mode?: Mode) {
      const at = toPath(path);
      return new FileHandle(
        await descriptors.open(at, () => fs.open(at, flags, mode)),
        descriptors,
        barrier,
      );
    },

    async mkdtempDisposable(prefix: unknown, options?: Encoded) {
      const encode = nameEncoder(toOptions(options).encoding);
      const path = await fs.mkdtemp(toPath(prefix, "prefix"));
      const remove = () => fs.rm(path, { recursive: true, force: true });
      return { path: encode(path), remove, [Symbol.asyncDispose]: remove };
    },

    /** Node has it only on macOS. */
    lchmod: () => Promise.reject(notImplemented("lchmod()")),
  } satisfies Record<Exclude<keyof typeof node, "default">, unknown>;
}

/** Makes a call reject, where it would throw. */
function rejecting(call: Call): Call {
  return async (...args) => await call(...args);
}
