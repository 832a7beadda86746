import type { Command } from "commander";
import type { ListedEntry, Stat } from "../../../protocol/wire/results.ts";
import { countOf, formatBytes } from "../../format.ts";
import { join } from "../../fs/directories.ts";
import type { Listing } from "../../fs/walk/listing.ts";
import { split } from "../../node-api/lexical-paths.ts";
import { action, type Context } from "../context.ts";
import { entriesIn, listingsIn, statOf } from "../entries.ts";
import { pathsOf } from "../operands.ts";
import { table } from "../output.ts";
import { readTree, type TreeNode } from "../tree.ts";
import { wholeNumber } from "../values.ts";

type Described = Awaited<ReturnType<typeof describe>>;

/** Directories and symlinks each take a call of their own to describe. */
const DESCRIBED_AT_ONCE = 256;
const TYPE_LETTERS = { file: "-", directory: "d", symlink: "l" };

export function addListingCommands(program: Command): void {
  const human = ["-h, --human", "sizes in KiB, MiB and so on"] as const;
  program
    .command("ls")
    .description("list directories")
    .argument("[path...]")
    .option("-l, --long", "with mode, size and time (UTC)")
    .option("-R, --recursive", "with all that is below")
    .option("-a, --all", "accepted, though no name is ever hidden")
    .option(...human)
    .action(action(ls));
  program
    .command("tree")
    .description("draw a directory and what is below it")
    .argument("[path]")
    .option("-L, --depth <levels>", "go no deeper", wholeNumber(1))
    .action(action(tree));
  program
    .command("stat")
    .description("describe files")
    .argument("<path...>")
    .option("-L, --dereference", "follow a symlink")
    .action(action(stat));
  program
    .command("du")
    .description("add up the bytes below directories")
    .argument("[path...]")
    .option("-s, --summarize", "only the total of each path")
    .option("-d, --depth <levels>", "totals only this far down", wholeNumber(0))
    .option(...human)
    .action(action(du));
}

async function ls(
  context: Context,
  operands: string[],
  options: { long?: boolean; recursive?: boolean; human?: boolean },
) {
  const { long, recursive, human } = options;
  const paths = pathsOf(context, operands);
  const isDetailed = long || context.output.isJson;

  async function* entriesAt(path: string): AsyncGenerator<ListedEntry & { path: string }> {
    const found = await statOf(context, path, false);
    const isLink = found.kind === "symlink" && !long;
    const { kind } = isLink ? await statOf(context, path, true).catch(() => found) : found;
    if (kind !== "directory")
      return yield { name: split(path).name, kind: found.kind, stat: found, path };
    if (recursive) return yield* entriesBelow(context, path, isDetailed);
    for await (const entry of entriesIn(context, path)) {
      yield { ...entry, path: join(path, entry.name) };
    }
  }

  async function* rows() {
    const coming: Promise<Described | undefined>[] = [];
    for (const path of paths) {
      try {
        for await (const entry of entriesAt(path)) {
          const row = context.output.attempt(() => describe(context, entry, isDetailed));
          // A failure is reported when this row is printed.
          row.catch(() => {});
          coming.push(row);
          if (coming.length >= DESCRIBED_AT_ONCE) yield* present([await coming.shift()]);
        }
      } catch (error) {
        context.output.carryOnAfter(error);
      }
    }
    yield* present(await Promise.all(coming));
  }

  await context.output.list(rows(), (row) => {
    const name = recursive || paths.length > 1 ? row.path : row.name;
    if (!long) return name;
    const time = timeOf(row.mtimeMs).replace(/T(\d\d:\d\d).*/, " $1");
    const size = sizeOf(row.size ?? 0, human).padStart(12);
    return `${modeOf(row)} ${size} ${time} ${name}${row.target ? ` -> ${row.target}` : ""}`;
  });
}

/** They are given level by level, so the walk has to end first. */
async function* entriesBelow(context: Context, top: string, isDetailed: boolean) {
  const listings: Listing[] = [];
  const directories = new Map<string, Stat>();
  for await (const listing of listingsIn(context, top, { wants: isDetailed ? "stats" : "names" })) {
    listings.push(listing);
    if (listing.stat) directories.set(listing.below, listing.stat);
  }
  for (const { below, entries } of listings.sort((a, b) => a.depth - b.depth)) {
    for (const { name, kind, stat = directories.get(join(below, name)) } of entries) {
      yield { name, kind, stat, path: join(top, join(below, name)) };
    }
  }
}

async function stat(context: Context, operands: string[], { dereference = false }) {
  const { output } = context;
  const look = async (path: string) => {
    const found = await statOf(context, path, dereference);
    return describe(context, { name: split(path).name, kind: found.kind, stat: found, path }, true);
  };
  const paths = pathsOf(context, operands);
  const all = present(await Promise.all(paths.map((path) => output.attempt(() => look(path)))));
  const lines = all.flatMap((it) => [
    "",
    ...table([
      ["Path", it.target ? `${it.path} -> ${it.target}` : it.path],
      ["Type", it.type],
      ["Size", String(it.size)],
      ["Mode", `${it.mode?.toString(8).padStart(4, "0")} (${modeOf(it)})`],
      ["Modified", timeOf(it.mtimeMs)],
      ["Created", timeOf(it.birthtimeMs)],
      ["Inode", String(it.ino)],
      ["ETag", String(it.etag)],
    ]),
  ]);
  if (all.length > 0) await output.result(paths.length > 1 ? all : all[0], lines.slice(1));
}

async function tree(context: Context, operand: string | undefined, { depth }: { depth?: number }) {
  const root = await readTree(context, context.pathOf(operand ?? context.identity.prefix), {
    depth,
    withFiles: true,
  });
  const counts = { file: 0, directory: 0, symlink: 0 };
  function* branches({ children = [] }: TreeNode, indent: string): Generator<string> {
    for (const child of children) {
      const isLast = child === children.at(-1);
      counts[child.type]++;
      yield `${indent}${isLast ? "└──" : "├──"} ${child.name}${child.target ? ` -> ${child.target}` : ""}`;
      yield* branches(child, indent + (isLast ? "    " : "│   "));
    }
  }
  const lines = [root.path, ...branches(root, "")];
  const total = [
    countOf(counts.directory, "directory", "directories"),
    countOf(counts.file + counts.symlink, "file"),
  ];
  await context.output.result(root, [...lines, "", total.join(", ")]);
}

async function du(
  context: Context,
  operands: string[],
  options: { summarize?: boolean; depth?: number; human?: boolean },
) {
  const deepest = options.summarize ? 0 : (options.depth ?? Infinity);
  const rows: { path: string; bytes: number; files: number }[] = [];
  const addUp = ({ path, size, files, children = [] }: TreeNode, depth: number) => {
    const row = { path, bytes: size, files };
    for (const below of children.map((child) => addUp(child, depth + 1))) {
      row.bytes += below.bytes;
      row.files += below.files;
    }
    if (depth <= deepest) rows.push(row);
    return row;
  };
  for (const path of pathsOf(context, operands)) {
    const read = () => readTree(context, path, { withFiles: false });
    await context.output.attempt(async () => addUp(await read(), 0));
  }
  await context.output.list(
    rows,
    ({ path, bytes }) => `${sizeOf(bytes, options.human).padEnd(11)} ${path}`,
  );
}

async function describe(
  context: Context,
  entry: ListedEntry & { path: string },
  isDetailed: boolean,
) {
  const { name, path, kind: type } = entry;
  const found: Partial<Stat> = isDetailed
    ? (entry.stat ?? (await statOf(context, path, false)))
    : {};
  const target = isDetailed && type === "symlink" ? await context.fs.readlink(path) : undefined;
  const { size, mode, mtime: mtimeMs, birthtime: birthtimeMs, ino, etag } = found;
  return { name, path, type, size, mode, mtimeMs, birthtimeMs, ino, etag, target };
}

function present<T>(values: (T | undefined)[]): T[] {
  return values.filter((value) => value !== undefined);
}

function modeOf({ type, mode = 0 }: Described): string {
  const bits = [..."rwxrwxrwx"].map((letter, at) => (mode & (0o400 >> at) ? letter : "-"));
  return TYPE_LETTERS[type] + bits.join("");
}

function sizeOf(bytes: number, isHuman: boolean | undefined): string {
  return isHuman ? formatBytes(bytes) : String(bytes);
}

/** `utimes` can store a time that no `Date` holds. */
function timeOf(ms = 0): string {
  return new Date(ms).toJSON() ?? String(ms);
}
