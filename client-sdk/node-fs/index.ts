/** The entry `durafs/node`. */
import type * as node from "node:fs";
import type { FileSystem, Transaction } from "../fs/file-system.ts";
import { toOptions, toPath, wrongType } from "../node-api/arguments.ts";
import { constants } from "../node-api/constants.ts";
import { barrierOf, behind } from "./after-streams.ts";
import { callbackApi } from "./callbacks.ts";
import { Descriptors } from "./descriptors.ts";
import { Dir } from "./dir.ts";
import { promiseApi } from "./promises.ts";
import { Dirent, Stats } from "./stats.ts";
import { streamApi } from "./streams/stream-api.ts";
import { synchronousMethods } from "./synchronous.ts";
import { watch } from "./watch.ts";
import { fileWatching } from "./watch-file.ts";

/** The type of `node:fs`, in the version of `@types/node` that the program has. */
export type NodeFs = Omit<typeof node, "default">;

/** The names of `node:fs` that exist only in its types. */
type TypeOnly = "StatsFs";

/**
 * A volume with the shape of `node:fs`. Nothing in it touches the local disk, and its synchronous
 * methods throw.
 *
 * @example
 * const fs = nodeFs(connect({ url, token }));
 * await pipeline(request, fs.createWriteStream("/upload.bin"));
 */
export function nodeFs(volume: FileSystem | Transaction): NodeFs {
  if (typeof volume?.readStream !== "function") {
    throw wrongType("fs", "a durafs filesystem, as from connect()", volume);
  }
  // A transaction has every method. Those that its type leaves out give ENOTSUP.
  const barrier = barrierOf(volume);
  const fs = behind(barrier, volume as FileSystem);
  const descriptors = new Descriptors();
  // The methods are own and enumerable, so that they survive being spread over Node's.
  const callbacks = callbackApi(fs, descriptors);
  const api = Object.assign(callbacks, {
    ...synchronousMethods(),
    ...streamApi({ volume: fs, fs: callbacks, barrier }),
    ...fileWatching(fs),
    ...{ constants, Dir, Dirent, Stats },
    promises: promiseApi(fs, descriptors, barrier),
    watch: (path: unknown, ...rest: unknown[]) => watch(fs, path, ...rest),

    /** A `Blob` cannot be made to fetch its bytes later, so this reads the whole file. */
    async openAsBlob(path: unknown, options?: { type?: string }): Promise<Blob> {
      const { type = "" } = toOptions(options);
      return new Blob([await fs.readFile(toPath(path))], { type });
    },
  }) satisfies Record<Exclude<keyof NodeFs, TypeOnly>, unknown>;
  // The methods take `unknown` and check it, where Node's types have an overload for each case.
  return api as unknown as NodeFs;
}
