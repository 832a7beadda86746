import { Minimatch } from "minimatch";
import { TaskGroup } from "../../concurrency/task-group.ts";
import type { FileSystem } from "../../fs/file-system.ts";
import { isCode } from "../../node-api/error-codes.ts";
import { resolve } from "../../node-api/lexical-paths.ts";

export const CALLS_AT_ONCE = 64;

/**
 * The files below a storage's base. An item's name is its path from there, with `/` between the
 * segments, and the base's own name is empty.
 */
export class ItemTree {
  readonly fs: FileSystem;
  readonly base: string;
  readonly #ignored: Minimatch[];

  constructor(fs: FileSystem, base: string, ignore: readonly string[]) {
    this.fs = fs;
    this.base = resolve("/", base);
    this.#ignored = ignore.map((glob) => new Minimatch(glob, { dot: true, matchBase: true }));
  }

  pathOf(name: string): string {
    return resolve(this.base, name);
  }

  /** Whether a pattern matches the name, or a folder on the way to it. */
  isIgnored(name: string): boolean {
    if (name === "") return false;
    const isMatch = this.#ignored.some((glob) => {
      const subject = glob.pattern.startsWith("/") ? this.pathOf(name) : name;
      // With the slash, `a/**` takes in `a` itself, which then need not be listed.
      return glob.match(subject) || (glob.pattern.endsWith("/**") && glob.match(`${subject}/`));
    });
    return isMatch || this.isIgnored(parentOf(name));
  }

  /** The names of all but directories, at most `depth` folders below `folder`. */
  async list(folder: string, depth = Number.POSITIVE_INFINITY): Promise<string[]> {
    const names: string[] = [];
    const tasks = new TaskGroup(CALLS_AT_ONCE, undefined);
    const visit = async (at: string, left: number) => {
      const entries = await orNull(this.fs.readdir(this.pathOf(at), { withFileTypes: true }));
      for (const entry of entries ?? []) {
        const name = at === "" ? entry.name : `${at}/${entry.name}`;
        if (this.isIgnored(name)) continue;
        if (entry.type !== "directory") names.push(name);
        else if (left > 0) await tasks.share(() => visit(name, left - 1));
      }
    };
    await tasks.finish(() => visit(folder, depth));
    return names.sort();
  }
}

export function parentOf(name: string): string {
  return name.slice(0, Math.max(0, name.lastIndexOf("/")));
}

/** Null if there is no item at the path. Any other failure is thrown, and never taken for that. */
export async function orNull<T>(call: Promise<T>): Promise<T | null> {
  try {
    return await call;
  } catch (error) {
    if (isCode(error, "ENOENT", "ENOTDIR", "EISDIR")) return null;
    throw error;
  }
}
