/** The random calls, and how to make each on either filesystem. */
import { constants, type Dirent } from "node:fs";
import type { FileHandle } from "node:fs/promises";
import { bytes, collect, KiB, times } from "../../support/data.ts";
import type { Random } from "../../support/random.ts";
import type { Paths } from "./paths.ts";
import { describeStats, digest, type Fs, LATEST_SET_SECONDS } from "./trees.ts";

export interface Step {
  /** A method of the filesystem, or of the handle at this index. */
  method: string;
  handle?: number;
  args: unknown[];
}

export interface Side {
  fs: Fs;
  handles: FileHandle[];
}

export interface Outcome {
  value?: unknown;
  code?: string;
  /** For telling one fault from another. Only `value` and `code` have to agree. */
  error?: NodeJS.ErrnoException;
}

const { O_RDONLY, O_WRONLY, O_RDWR, O_CREAT, O_EXCL, O_TRUNC, O_APPEND, O_DIRECTORY } = constants;
const FLAGS = [
  ...["r", "r+", "r+", "w", "w+", "wx", "wx+", "a", "a+", "ax"],
  ...[O_RDWR | O_CREAT, O_RDONLY | O_CREAT, O_WRONLY | O_TRUNC, O_RDWR | O_APPEND],
  ...[O_RDONLY | O_DIRECTORY, O_WRONLY | O_DIRECTORY | O_TRUNC, O_WRONLY | O_EXCL],
];
/** None denies the owner anything, so that root and other users see the same. */
const MODES = [0o700, 0o711, 0o750, 0o777];
const GLOB_PARTS = ["*", "*", "**", "**", "a", "b", ".d", ".*", "?", "[ab]", "{a,c}", "!(a)"];
/** Node can copy a tree into itself through a symlink. This ends that. */
const MAX_COPY_DEPTH = 7;

export function stepMaker(random: Random, paths: Paths) {
  const { below, chance, pick } = random;
  const maybe = <T>(value: T, probability = 0.3) => (chance(probability) ? value : undefined);
  const switches = (odds: Record<string, number>) =>
    Object.fromEntries(Object.keys(odds).flatMap((k) => (chance(odds[k]) ? [[k, true]] : [])));
  // The larger sizes are past what a shard keeps inline, for a whole file and for a patch.
  const size = () => (chance(0.1) ? pick([33 * KiB, 260 * KiB, 513 * KiB]) + below(99) : below(40));
  const data = () => bytes(chance(0.1) ? 0 : size(), random.uint32());
  const time = () => below(LATEST_SET_SECONDS);
  const file = () => paths.any(pick(["file", "free"]));
  const either = () => paths.any(pick(["taken", "free"]));

  function pattern() {
    const parts = times(1 + below(3), () => pick(GLOB_PARTS)).join("/");
    return pick(["", "", "", "./", `${paths.root}/`]) + parts + (maybe("/", 0.1) ?? "");
  }

  function cpOptions() {
    const skipped = maybe(pick(["/a", "/b"]), 0.2);
    const filter = (source: string, destination: string) =>
      destination.slice(paths.root.length).split("/").length <= MAX_COPY_DEPTH &&
      !(skipped && source.endsWith(skipped));
    return {
      ...switches({ recursive: 0.85, errorOnExist: 0.2, preserveTimestamps: 0.3 }),
      ...switches({ dereference: 0.25, verbatimSymlinks: 0.25 }),
      force: chance(0.8),
      mode: maybe(constants.COPYFILE_EXCL, 0.1),
      filter,
      skipped,
    };
  }

  /** How often each call comes, and its arguments. */
  const onPaths: Record<string, [number, () => unknown[]]> = {
    mkdir: [8, () => [paths.any("free"), { ...switches({ recursive: 0.5 }), mode: pick(MODES) }]],
    writeFile: [8, () => [file(), data(), { flag: maybe(pick(["wx", "r+", "a"])), mode: 0o666 }]],
    appendFile: [2, () => [file(), data(), { mode: maybe(0o600) }]],
    symlink: [7, () => [paths.target(), paths.any("free")]],
    open: [6, () => [file(), pick(FLAGS), maybe(pick(MODES))]],
    truncate: [2, () => [paths.any("file"), size()]],
    rename: [6, () => [paths.any(), either()]],
    copyFile: [3, () => [paths.any("file"), either(), maybe(constants.COPYFILE_EXCL)]],
    cp: [4, () => [paths.plain(), paths.plain(pick(["taken", "free", "free"])), cpOptions()]],
    unlink: [2, () => [paths.any()]],
    rmdir: [2, () => [paths.any("directory")]],
    rm: [2, () => [paths.any(), switches({ recursive: 0.6, force: 0.4 })]],
    chmod: [2, () => [paths.any(), pick(MODES)]],
    utimes: [3, () => [paths.any(), time(), time()]],
    lutimes: [1, () => [paths.any(), time(), time()]],
    access: [1, () => [paths.any(), below(8)]],
    stat: [2, () => [paths.any()]],
    lstat: [2, () => [paths.any()]],
    readFile: [3, () => [paths.any("file"), { flag: maybe(pick(["r+", "a+", "w+", "a"]), 0.2) }]],
    readlink: [1, () => [paths.any()]],
    realpath: [3, () => [paths.any()]],
    readdir: [1, () => [paths.any("directory")]],
    opendir: [1, () => [paths.any("directory")]],
    glob: [
      5,
      () => [
        times(chance(0.2) ? 2 : 1, pattern),
        {
          cwd: chance(0.8) ? paths.root : paths.plain("directory"),
          exclude: maybe([pick(["a", "*/b", "**/c", "b/**"])], 0.2),
          ...switches({ withFileTypes: 0.2 }),
        },
      ],
    ],
  };

  const onHandles: typeof onPaths = {
    read: [4, () => [{ length: size(), position: maybe(size(), 0.5) }]],
    write: [6, () => [data(), { position: maybe(size(), 0.5) }]],
    readFile: [1, () => []],
    writeFile: [1, () => [data()]],
    appendFile: [1, () => [data()]],
    truncate: [2, () => [size()]],
    stat: [1, () => []],
    chmod: [1, () => [pick(MODES)]],
    utimes: [1, () => [time(), time()]],
    sync: [1, () => []],
    close: [1, () => []],
  };

  function draw(calls: typeof onPaths, among = Object.keys(calls)): Step {
    const method = pick(among.flatMap((name) => times(calls[name][0], () => name)));
    return { method, args: calls[method][1]() };
  }

  return (openHandles: number): Step => {
    if (paths.existing.length < 5) return draw(onPaths, ["mkdir", "writeFile", "symlink"]);
    if (openHandles === 0 || chance(0.75)) return draw(onPaths);
    return { ...draw(onHandles), handle: below(openHandles) };
  };
}

export async function perform(side: Side, step: Step): Promise<Outcome> {
  try {
    return { value: await call(side, step) };
  } catch (thrown) {
    const error = thrown as NodeJS.ErrnoException;
    return { code: error.code ?? String(error), error };
  }
}

/** Gives the result in a form that can be compared. */
async function call({ fs, handles }: Side, { method, handle, args }: Step): Promise<unknown> {
  if (method === "read") {
    const range = args[0] as { length: number };
    const { buffer, bytesRead } = await handles[handle ?? 0].read(
      new Uint8Array(range.length),
      range,
    );
    return digest(buffer.subarray(0, bytesRead));
  }
  const receiver = handle === undefined ? fs : handles[handle];
  const result = await Reflect.get(receiver, method).apply(receiver, args);
  switch (method) {
    case "open":
      return void handles.push(result);
    case "write":
      return result.bytesWritten;
    case "readFile":
      return digest(result);
    case "stat":
    case "lstat":
      return describeStats(result);
    case "readdir":
      return result.sort();
    case "opendir":
      return (await collect<Dirent>(result)).map((entry) => entry.name + typeOf(entry)).sort();
    case "glob":
      return (await collect<Dirent | string>(result)).map(describeMatch).sort();
    default:
      return result;
  }
}

function describeMatch(match: Dirent | string): string {
  return typeof match === "string" ? match : `${match.parentPath}/${match.name}${typeOf(match)}`;
}

function typeOf(entry: Dirent): string {
  return entry.isDirectory() ? "/" : entry.isSymbolicLink() ? "@" : "";
}

export function describeStep({ method, handle, args }: Step): string {
  const brief = (_: string, value: unknown) =>
    value instanceof Uint8Array ? `<${value.length} bytes>` : value;
  const receiver = handle === undefined ? "fs" : `handles[${handle}]`;
  return `${receiver}.${method}(${JSON.stringify(args, brief).slice(1, -1)})`;
}
