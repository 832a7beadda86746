/** `durafs/unstorage` */
import type { Driver } from "unstorage";
import { inParallel } from "../concurrency/task-group.ts";
import type { Data } from "../data/contents.ts";
import type { FileSystem } from "../fs/file-system.ts";
import { toPath, toSwitch, wrongType } from "../node-api/arguments.ts";
import { isCode } from "../node-api/error-codes.ts";
import { resolve, split } from "../node-api/lexical-paths.ts";
import { CALLS_AT_ONCE, ItemTree, orNull } from "./storage/item-tree.ts";
import { ItemWatch } from "./storage/item-watch.ts";

export interface DurafsDriverOptions {
  /** The client stays the caller's to close. */
  fs: FileSystem;
  /** The folder that holds the items. Default: `/`. */
  base?: string | undefined;
  /** Globs of what `getKeys` and `watch` leave out. Default: all in `node_modules` and `.git`. */
  ignore?: readonly string[] | undefined;
  /** Makes every change do nothing, as in unstorage's own drivers. */
  readOnly?: boolean | undefined;
  /** Makes `clear` do nothing. */
  noClear?: boolean | undefined;
  /** Hears of a failure in a watch, which has no caller to throw to. Default: `console.error`. */
  onWatchError?: ((error: unknown) => void) | undefined;
}

const NAME = "durafs";
const IGNORED = ["**/node_modules/**", "**/.git/**"];

/**
 * A folder as an unstorage driver. Each item is a file: the key `a:b` is `<base>/a/b`.
 *
 * @example
 * const storage = createStorage({ driver: durafsDriver({ fs, base: "/cache" }) });
 */
export default function durafsDriver(
  options: DurafsDriverOptions,
): Driver<DurafsDriverOptions, FileSystem> {
  const { fs, base, ignore, readOnly, noClear, onWatchError } = toSettings(options);
  const tree = new ItemTree(fs, base, ignore);
  const watches = new Set<ItemWatch>();
  const pathOf = (key: string) => tree.pathOf(nameOf(key));

  async function write(key: string, value: Data): Promise<void> {
    if (readOnly) return;
    const path = pathOf(key);
    // The folder is usually there. But a stream can be read only once, so it gets only one try.
    if (typeof value === "string" || ArrayBuffer.isView(value)) {
      try {
        return await fs.writeFile(path, value);
      } catch (error) {
        if (!isCode(error, "ENOENT")) throw error;
      }
    }
    await fs.mkdir(split(path).parent, { recursive: true });
    await fs.writeFile(path, value);
  }

  return {
    name: NAME,
    options,
    flags: { maxDepth: true },
    getInstance: () => fs,
    hasItem: async (key) => (await orNull(fs.stat(pathOf(key)))) !== null,
    getItem: async (key) => orNull(fs.readFile(pathOf(key), "utf8")),
    getItemRaw: async (key) => orNull(fs.readFile(pathOf(key))),
    setItem: write,
    setItemRaw: write,

    async removeItem(key) {
      if (!readOnly) await orNull(fs.unlink(pathOf(key)));
    },

    async getMeta(key) {
      const stats = await orNull(fs.stat(pathOf(key)));
      if (!stats) return {};
      const { atime, mtime, ctime, birthtime, size } = stats;
      return { atime, mtime, ctime, birthtime, size };
    },

    /** `maxDepth` counts from the driver's base, whatever the prefix. */
    async getKeys(prefix, { maxDepth = Number.POSITIVE_INFINITY } = {}) {
      const folder = nameOf(prefix);
      const depth = folder === "" ? 0 : folder.split("/").length;
      return depth > 0 && depth > maxDepth ? [] : tree.list(folder, maxDepth - depth);
    },

    async clear(prefix) {
      if (readOnly || noClear) return;
      const folder = pathOf(prefix);
      await inParallel((await orNull(fs.readdir(folder))) ?? [], CALLS_AT_ONCE, (name) =>
        fs.rm(resolve(folder, name), { recursive: true, force: true }),
      );
    },

    async watch(callback) {
      const watch = new ItemWatch(tree, callback, onWatchError);
      const unwatch = () => {
        watches.delete(watch);
        return watch.end();
      };
      watches.add(watch);
      await watch.start();
      return unwatch;
    },

    async dispose() {
      await Promise.all([...watches].map((watch) => watch.end()));
      watches.clear();
    },
  };
}

function toSettings(options: DurafsDriverOptions) {
  const { fs, base = "/", ignore = IGNORED, onWatchError = console.error } = options ?? {};
  if (typeof fs?.readFile !== "function") throw wrongType("options.fs", "a durafs client", fs);
  if (!Array.isArray(ignore) || ignore.some((glob) => typeof glob !== "string")) {
    throw wrongType("options.ignore", "an array of strings", ignore);
  }
  if (typeof onWatchError !== "function") {
    throw wrongType("options.onWatchError", "a function", onWatchError);
  }
  return {
    ...{ fs, ignore, onWatchError },
    base: toPath(base, "options.base"),
    readOnly: toSwitch(options.readOnly, "readOnly"),
    noClear: toSwitch(options.noClear, "noClear"),
  };
}

/** unstorage checks keys too, but a driver can be called without it. */
function nameOf(key = ""): string {
  const segments = key.split(/[:/\\]/).filter((segment) => segment !== "");
  if (segments.some((segment) => segment === "." || segment === "..")) {
    const fault = `Invalid key: ${JSON.stringify(key)}. A segment cannot be "." or ".."`;
    throw new Error(`[unstorage] [${NAME}] ${fault}`);
  }
  return segments.join("/");
}
