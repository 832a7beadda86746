/** The methods of `node:fs` that take a callback. */
import { promisify } from "node:util";
import type { FileSystem } from "../fs/file-system.ts";
import { wrongType } from "../node-api/arguments.ts";
import { callBack, mapValues, promisifiedAs, withCallback, withResults } from "./callback-style.ts";
import { toCallback } from "./checks.ts";
import {
  type ReadOptions,
  readHandle,
  readPath,
  toWriteSettings,
  type WriteOptions,
  type Writing,
  writePath,
} from "./contents.ts";
import { descriptorCalls, transferCalls } from "./descriptor-calls.ts";
import type { Descriptors } from "./descriptors.ts";
import { type GlobArguments, glob } from "./glob.ts";
import { pathCalls } from "./path-calls.ts";

type Call = (...args: never[]) => Promise<unknown>;

export function callbackApi(fs: FileSystem, descriptors: Descriptors) {
  const [onPaths, onDescriptors] = [pathCalls(fs), descriptorCalls(fs, descriptors)];
  const { read, readv, write, writev } = transferCalls(descriptors);

  /** As in Node, it goes through the object's own `fsync`, which a program may have wrapped. */
  async function sync(path: string): Promise<void> {
    const fd = await onDescriptors.open(path);
    const fsync: (fd: number) => Promise<unknown> = promisify(api.fsync);
    await fsync(fd).finally(() => descriptors.close(fd));
  }

  const writeWhole =
    (method: Writing) => (file: unknown, data: unknown, options?: WriteOptions) => {
      if (typeof data !== "string" && !ArrayBuffer.isView(data)) {
        throw wrongType("data", "a string, a typed array or a DataView", data);
      }
      if (typeof file !== "number") return writePath(fs, [method, file, data, options], sync);
      const settings = toWriteSettings(options);
      return descriptors.use(file, "write", (handle) => handle.writeFile(data, settings));
    };

  const calls = {
    ...onPaths,
    ...onDescriptors,
    writeFile: writeWhole("writeFile"),
    appendFile: writeWhole("appendFile"),

    readFile: (file: unknown, options?: ReadOptions) =>
      typeof file === "number"
        ? descriptors.use(file, "read", (handle) => readHandle(handle, options))
        : readPath(fs, file, options),

    async glob(...args: GlobArguments) {
      const matches = [];
      for await (const match of glob(fs, ...args)) matches.push(match);
      return matches;
    },
  };

  const exists = (path: string) =>
    fs.access(path).then(
      () => true,
      () => false,
    );

  const api = {
    ...mapValues(calls, (call: Call) => withCallback(call)),
    realpath: Object.assign(withCallback(calls.realpath), { native: withCallback(calls.realpath) }),
    read: withResults(read, "bytesRead", "buffer"),
    readv: withResults(readv, "bytesRead", "buffers"),
    write: withResults(write, "bytesWritten", "buffer"),
    writev: withResults(writev, "bytesWritten", "buffers"),
    /** Node has it only on macOS, and libraries look whether it is there. */
    lchmod: undefined,

    close(fd: unknown, callback: unknown = throwIfFailed): void {
      const done = toCallback(callback);
      callBack(descriptors.close(fd), done);
    },

    /** Its callback takes no error. */
    exists: promisifiedAs((path: string, callback: unknown): void => {
      const done = toCallback(callback);
      callBack(exists(path), (_, isThere) => done(isThere));
    }, exists),
  };
  return api;
}

function throwIfFailed(error: unknown): void {
  if (error) throw error;
}
