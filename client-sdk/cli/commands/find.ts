import { Command, InvalidArgumentError, type Option } from "commander";
import { Globs } from "../../../protocol/model/globs.ts";
import { SECOND } from "../../../protocol/model/limits.ts";
import { keyOf } from "../../../protocol/model/path.ts";
import type { Kind } from "../../../protocol/model/rules.ts";
import type { Stat } from "../../../protocol/wire/results.ts";
import { join } from "../../fs/walk/listing.ts";
import { split } from "../../node-api/lexical-paths.ts";
import { action, type Context } from "../context.ts";
import { listingsIn, statOf } from "../entries.ts";
import { globsOf, pathsOf } from "../operands.ts";
import { bytes, oneMore, seconds, wholeNumber } from "../values.ts";

type SizeTest = (size: number) => boolean;

interface Options {
  name?: string[];
  iname?: string[];
  type?: Kind[];
  size?: SizeTest[];
  newerThan?: number;
  olderThan?: number;
  mindepth?: number;
  maxdepth?: number;
  exclude?: string[];
  print0?: boolean;
}

/** `below` is the path from where the search began, which is "" for that itself. */
interface Found {
  path: string;
  below: string;
  stat: Stat;
}

const KINDS: Record<string, Kind> = { f: "file", d: "directory", l: "symlink" };

const EXAMPLES = `
An entry has to pass every kind of test. Long options may have one dash, as in find:
  durafs find /src -name '*.ts' -type f
  durafs find /logs -size +10M --older-than 30d -print0 | xargs -0 durafs rm`;

/** Takes `-name` for `--name`, and so on. */
class FindCommand extends Command {
  override parseOptions(words: string[]) {
    let [isValue, hasEnded] = [false, false];
    const respelt = words.map((word) => {
      hasEnded ||= word === "--" && !isValue;
      const isNamed = ({ long }: Option) => long === word || long === `-${word}`;
      const option = isValue || hasEnded ? undefined : this.options.find(isNamed);
      isValue = option?.required ?? false;
      return option?.long ?? word;
    });
    return super.parseOptions(respelt);
  }
}

export function addFindCommand(program: Command): void {
  const command = new FindCommand("find")
    .copyInheritedSettings(program)
    .description("look for files by name, type, size or age")
    .argument("[path...]")
    .option("--name <glob>", "whose name matches this, or another --name", oneMore(String))
    .option("--iname <glob>", "the same, whatever its case", oneMore(String))
    .option("--type <f,d,l>", "files, directories or symlinks", kinds)
    .option("--size <size>", "of more than +10M, less than -1K, or just 0 bytes", oneMore(sizeTest))
    .option("--newer-than <age>", "modified within a time such as 30m, 12h or 7d", seconds)
    .option("--older-than <age>", "not modified within that time", seconds)
    .option("--mindepth <levels>", "at least this far down", wholeNumber(0))
    .option("--maxdepth <levels>", "go no deeper", wholeNumber(0))
    .option("--exclude <glob>", "leave this out, with all that is below it", oneMore(String))
    .option("-0, --print0", "end each path with NUL, for xargs -0")
    .addHelpText("after", EXAMPLES)
    .action(action(find));
  program.addCommand(command);
}

async function find(context: Context, operands: string[], options: Options): Promise<void> {
  const { output } = context;
  const isWanted = await testOf(options);
  const exclude = await globsOf(options.exclude, "--exclude");

  async function* rows() {
    for (const top of pathsOf(context, operands)) {
      try {
        for await (const found of everythingAt(context, top, options.maxdepth, exclude)) {
          if (!isWanted(found)) continue;
          const { kind: type, size, mtime: mtimeMs } = found.stat;
          yield { path: found.path, type, size, mtimeMs };
        }
      } catch (error) {
        output.carryOnAfter(error);
      }
    }
  }

  if (!options.print0 || output.isJson) return output.list(rows(), ({ path }) => path);
  for await (const { path } of rows()) await output.nulTerminated(path);
}

async function* everythingAt(
  context: Context,
  top: string,
  depth: number | undefined,
  exclude: string[] | undefined,
): AsyncGenerator<Found> {
  const own = await statOf(context, top, false);
  yield { path: top, below: "", stat: own };
  if (own.kind !== "directory" || depth === 0) return;
  const found = (below: string, stat: Stat) => ({ path: join(top, below), below, stat });
  for await (const listing of listingsIn(context, top, { wants: "stats", depth, exclude })) {
    const { below, stat, entries, isFirst } = listing;
    if (stat && isFirst && below !== "") yield found(below, stat);
    for (const { name, kind, stat } of entries) {
      // A subdirectory comes with its own listing.
      if (stat && kind !== "directory") yield found(join(below, name), stat);
    }
  }
}

async function testOf(options: Options): Promise<(found: Found) => boolean> {
  const { type, size = [], newerThan = Infinity, olderThan = -Infinity, mindepth = 0 } = options;
  const lower = (text: string) => text.toLowerCase();
  const names = new Globs((await globsOf(options.name, "--name")) ?? []);
  const caseless = new Globs((await globsOf(options.iname?.map(lower), "--iname")) ?? []);
  const takesAnyName = !options.name && !options.iname;
  const now = Date.now();
  return ({ path, below, stat }) => {
    const keys = (below || split(path).name).split("/").map(keyOf);
    const isDirectory = stat.kind === "directory";
    const age = (now - stat.mtime) / SECOND;
    return (
      (below === "" ? 0 : keys.length) >= mindepth &&
      (type?.includes(stat.kind) ?? true) &&
      size.every((test) => test(stat.size)) &&
      age <= newerThan &&
      age > olderThan &&
      (takesAnyName ||
        names.matches(keys, isDirectory) ||
        caseless.matches(keys.map(lower), isDirectory))
    );
  };
}

function kinds(text: string): Kind[] {
  return text.split(",").map((letter) => {
    const kind = Object.hasOwn(KINDS, letter) && KINDS[letter];
    if (kind) return kind;
    throw new InvalidArgumentError("Give f, d or l, or several with commas between them.");
  });
}

function sizeTest(text: string): SizeTest {
  const limit = bytes(text.replace(/^[+-]/, ""));
  if (text.startsWith("+")) return (size) => size > limit;
  return text.startsWith("-") ? (size) => size < limit : (size) => size === limit;
}
