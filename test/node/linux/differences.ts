import * as linux from "node:fs/promises";
import { basename, dirname, matchesGlob, resolve } from "node:path";
import { isDeepStrictEqual } from "node:util";
import { contains } from "../../../client-sdk/node-api/lexical-paths.ts";
import { codeOf } from "../../support/data.ts";
import type { Outcome, Step } from "./steps.ts";
import type { Tree } from "./trees.ts";

/** A call that both sides have just made. */
export interface Event extends Step {
  linux: Outcome;
  durafs: Outcome;
  /** Empty, unless the call is one that may leave the trees apart. */
  trees: Record<"before" | "linux" | "durafs", Tree>;
}

interface Difference {
  what: string;
  /** The calls that it can show in. Without any, the test never asks what would show it. */
  methods?: string[];
  explains?(event: Event): boolean | Promise<boolean>;
}

/** Where durafs differs from Node on Linux on purpose. Any other difference fails the test. */
export const DIFFERENCES: Difference[] = [
  { what: "A handle on a file that was unlinked or renamed over gives ESTALE" },
  { what: "link() gives ENOTSUP" },
  { what: 'rm of "/" gives EBUSY' },
  { what: "Modes are not enforced" },
  { what: "A directory's size is 0 and its nlink is 1" },
  { what: "Reads do not update atime" },
  { what: "A recursive readdir never goes through a symlink" },
  {
    what: "A failed call has no partial effect, and never destroys its destination",
    methods: ["copyFile", "rm"],
    explains: ({ linux, durafs }) => Boolean(linux.code) && linux.code === durafs.code,
  },
  {
    what: "copyFile refuses a directory before it looks at the destination",
    methods: ["copyFile"],
    explains: ({ linux, durafs }) => Boolean(linux.code) && durafs.code === "EISDIR",
  },
  {
    what: "The copy of an empty file has a new mtime like any other. libuv gives it the source's",
    methods: ["copyFile", "cp"],
    explains: (event) =>
      bothSucceed(event) &&
      !optionsOf(event).preserveTimestamps &&
      disputed(event).every(
        ({ linux, durafs }) =>
          linux?.size === 0 && isDeepStrictEqual({ ...linux, mtime: "now" }, durafs),
      ),
  },
  {
    what: "cp replaces a file's contents, so its directory keeps its mtime. Node makes a new file",
    methods: ["cp"],
    explains: (event) =>
      bothSucceed(event) &&
      disputed(event).every(
        ({ before, linux, durafs }) =>
          before?.mode.startsWith("4") &&
          isDeepStrictEqual(before, durafs) &&
          isDeepStrictEqual({ ...before, mtime: "now" }, linux),
      ),
  },
  {
    what: "cp works in parallel, so which fault it meets first, and what it has copied, varies",
    methods: ["cp"],
    explains: ({ linux, durafs }) =>
      Boolean(linux.code && durafs.code) &&
      (linux.code === durafs.code || linux.error?.path !== durafs.error?.path),
  },
  {
    what: "cp can replace a symlink by one that leads nowhere. Node fails to stat the new one",
    methods: ["cp"],
    explains: async (event) =>
      !optionsOf(event).dereference &&
      event.linux.error?.syscall === "stat" &&
      [undefined, "ERR_FS_CP_EEXIST"].includes(event.durafs.code) &&
      isSymlink(event.linux.error.path),
  },
  {
    what: "Without force, cp treats a symlink as it does a file. Node goes on to make it",
    methods: ["cp"],
    explains(event) {
      const { linux, durafs } = event;
      if (optionsOf(event).force || (durafs.code && durafs.code !== "ERR_FS_CP_EEXIST")) {
        return false;
      }
      if (linux.code) return linux.code === "EEXIST" && linux.error?.syscall === "symlink";
      const kept = disputed(event);
      return (
        (durafs.code ? isSymlink(durafs.error?.path) : true) &&
        kept.every(({ before, durafs }) => before?.target && isDeepStrictEqual(before, durafs))
      );
    },
  },
  {
    what: "cp lets a symlink to a directory meet its like, or one that it keeps. Node refuses",
    methods: ["cp"],
    async explains(event) {
      const { code, error } = event.linux;
      if (code !== "ERR_FS_CP_EINVAL" || event.durafs.code || !error?.path) return false;
      const [source, destination] = event.args as string[];
      const [from, to] = [source + error.path.slice(destination.length), error.path];
      if (from === to || !(await isSymlink(from)) || !(await isSymlink(to))) return false;
      return !optionsOf(event).force || (await targetOf(from)) === (await targetOf(to));
    },
  },
  {
    what: "cp refuses a copy that feeds on itself. Node goes on until the filter stops it",
    methods: ["cp"],
    async explains({ args, durafs: { code, error } }) {
      const [source, destination] = args as string[];
      if (error?.syscall !== "cp" || !error.path) return false;
      if (code === "ELOOP") return leadsBack(error.path);
      if (code !== "ERR_FS_CP_EINVAL") return false;
      const from = source + error.path.slice(destination.length);
      return (await isWithin(from, error.path)) || isWithin(destination, from);
    },
  },
  {
    what: "rm refuses a path that ends in `..`. Node removes some of what is there",
    methods: ["rm"],
    explains: ({ args, durafs }) => String(args[0]).endsWith("/..") && durafs.code === "EINVAL",
  },
  {
    what: "rm of a symlink with a trailing slash is ENOTDIR. Node follows it, and removes nothing",
    methods: ["rm"],
    explains: ({ args, durafs }) =>
      durafs.code === "ENOTDIR" &&
      String(args[0]).endsWith("/") &&
      isSymlink(String(args[0]).slice(0, -1)),
  },
  {
    what: "rename resolves a `..` in its destination first, so of two faults it reports that one",
    methods: ["rename"],
    async explains({ args, linux: { code }, durafs }) {
      const [, destination] = args as string[];
      const dots = destination.lastIndexOf("/..");
      if (!code || dots < 0) return false;
      return (await codeOf(linux.stat(destination.slice(0, dots + 3)))) === durafs.code;
    },
  },
  {
    what: "A recursive mkdir through a loop of symlinks is always ELOOP. Node's can be ENOTDIR",
    methods: ["mkdir"],
    explains: async ({ linux: { code, error }, durafs }) =>
      code === "ENOTDIR" &&
      durafs.code === "ELOOP" &&
      (await codeOf(linux.stat(error?.path ?? ""))) === "ELOOP",
  },
  {
    what: "glob leaves out Node's false matches: the missing, the excluded, and a symlink as `dir/`",
    methods: ["glob"],
    async explains(event) {
      if (!bothSucceed(event)) return false;
      const [all, found] = [event.linux.value, event.durafs.value] as string[][];
      if (!found.every((match) => all.includes(match))) return false;
      const extras = all.filter((match) => !found.includes(match));
      return (await Promise.all(extras.map((match) => isFalseMatch(event, match)))).every(Boolean);
    },
  },
];

function bothSucceed({ linux, durafs }: Event): boolean {
  return !linux.code && !durafs.code;
}

function optionsOf({ args }: Event): Record<string, unknown> {
  return Object(args.at(-1));
}

/** What each tree has, at the paths where the two sides now differ. */
function disputed({ trees: { before, linux, durafs } }: Event) {
  return Object.keys({ ...linux, ...durafs })
    .filter((path) => !isDeepStrictEqual(linux[path], durafs[path]))
    .map((path) => ({ before: before[path], linux: linux[path], durafs: durafs[path] }));
}

async function isSymlink(path = ""): Promise<boolean> {
  return (await codeOf(linux.readlink(path))) === "ok";
}

async function targetOf(symlink: string): Promise<string> {
  return resolve(dirname(symlink), await linux.readlink(symlink));
}

async function isDirectory(path: string): Promise<boolean> {
  return (await codeOf(linux.stat(`${path}/`))) === "ok";
}

async function isWithin(directory: string, path: string): Promise<boolean> {
  if (!(await isDirectory(directory)) || !(await isDirectory(path))) return false;
  return contains(await linux.realpath(directory), await linux.realpath(path));
}

/** Whether a path comes to a directory that it has already been through. */
async function leadsBack(path: string): Promise<boolean> {
  for (let above = dirname(path); above !== "/"; above = dirname(above)) {
    if (await isWithin(path, above)) return true;
  }
  return false;
}

async function isFalseMatch({ args }: Event, match: string): Promise<boolean> {
  const [patterns, { cwd, exclude = [] }] = args as [string[], { cwd: string; exclude?: string[] }];
  const path = resolve(cwd, match.replace(/@$/, ""));
  if ((await codeOf(linux.lstat(path))) !== "ok") return true;
  if (exclude.some((pattern) => matchesGlob(path, resolve(cwd, pattern)))) return true;
  const endings = ["/", `${basename(path)}/**`];
  const wantsDirectory = patterns.some((pattern) => endings.some((end) => pattern.endsWith(end)));
  return wantsDirectory && (await isSymlink(path)) && !(await isDirectory(path));
}
