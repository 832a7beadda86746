import { createReadStream, createWriteStream } from "node:fs";
import { pipeline } from "node:stream/promises";
import { type Command, Option } from "commander";
import { FsError } from "../../../protocol/errors.ts";
import { countOf, formatBytes } from "../../format.ts";
import { action, type Context, IN_VOLUME, nonEmpty } from "../context.ts";
import { UsageError, write } from "../output.ts";
import { bytesOf, type Change, carryOut, changesOf } from "../transfer/carry-out.ts";
import { disk } from "../transfer/disk.ts";
import { downloading } from "../transfer/download.ts";
import { pairUp, place } from "../transfer/operands.ts";
import { type Pair, Planner, type Rules } from "../transfer/plan.ts";
import type { Direction } from "../transfer/side.ts";
import { uploading } from "../transfer/upload.ts";
import { wholeNumber } from "../values.ts";

interface Options extends Rules {
  jobs: number;
  recursive?: boolean;
  dryRun?: boolean;
}

const STANDARD_STREAM = "-";

const SYNC_EXAMPLES = `
Mark the side that is in the volume:
  durafs sync ./site ${IN_VOLUME}/site --delete
  durafs sync ${IN_VOLUME}/photos ./photos --dry-run`;

export function addTransferCommands(program: Command): void {
  const jobs = () =>
    new Option("-j, --jobs <count>", "files to move at once")
      .default(32)
      .argParser(wholeNumber(1, 256));

  program.command("cat").description("print files").argument("<path...>").action(action(cat));
  program
    .command("put")
    .description("upload files, and resume a large one that was interrupted")
    .usage("[options] <local...> [path]")
    .argument("<operands...>", "local files, or - for standard input; then where they go")
    .option("-r, --recursive", "upload directories too")
    .addOption(jobs())
    .action(action(put));
  program
    .command("get")
    .description("download files")
    .usage("[options] <path...> [local]")
    .argument("<operands...>", "files in the volume; then where they go, or - for standard output")
    .option("-r, --recursive", "download directories too")
    .addOption(jobs())
    .action(action(get));
  program
    .command("sync")
    .description("copy what has changed, from one directory to another")
    .argument("<source>")
    .argument("<destination>")
    .option("--delete", "also remove what the source does not have")
    .option("-n, --dry-run", "print what would be done, and do nothing")
    .addOption(jobs())
    .addHelpText("after", SYNC_EXAMPLES)
    .action(action(sync));
}

async function cat({ fs, output, pathOf }: Context, operands: string[]): Promise<void> {
  for (const path of operands.map(pathOf)) {
    await output.attempt(async () => {
      for await (const part of fs.readStream(path)) await write(part);
    });
  }
}

async function put(context: Context, operands: string[], options: Options): Promise<void> {
  const { sources, target } = separate(operands);
  const [only] = sources.length === 1 ? sources : [];
  const direction = uploading(context);
  const path = context.pathOf(target ?? "./");
  if (only !== STANDARD_STREAM && !(only && (await isSpecial(only)))) {
    return copy(context, direction, sources, path, options);
  }
  if (path.endsWith("/")) throw new UsageError("a stream has no name, so give the whole path");
  await direction.to.makeDirectories(direction.to.parentOf(path));
  let bytes = 0;
  await context.fs.writeFile(
    path,
    only === STANDARD_STREAM ? process.stdin : createReadStream(only),
    {
      onProgress: ({ loaded }) => (bytes = loaded),
    },
  );
  await summarise(context, [{ action: "copy", path, bytes }], 0);
}

async function get(context: Context, operands: string[], options: Options): Promise<void> {
  const { sources, target = "." } = separate(operands);
  if (target === STANDARD_STREAM) return cat(context, sources);
  const paths = sources.map(context.pathOf);
  if (!(await isSpecial(target)))
    return copy(context, downloading(context), paths, target, options);
  for (const path of paths) await pipeline(context.fs.readStream(path), createWriteStream(target));
}

async function copy(
  context: Context,
  direction: Direction,
  sources: string[],
  target: string,
  options: Options,
) {
  const pairs: Pair[] = [];
  for (const placement of await place(direction, sources, target)) {
    await context.output.attempt(async () => {
      const pair = await pairUp(direction, placement);
      if (pair.item.kind === "directory" && !options.recursive) {
        throw new FsError("EISDIR", "add -r for a directory", {
          syscall: "copy",
          path: pair.source,
        });
      }
      pairs.push(pair);
    });
  }
  await summarise(context, (await transfer(context, direction, pairs, options)).changes, 0);
}

async function sync(context: Context, from: string, to: string, options: Options): Promise<void> {
  const isUpload = to.startsWith(IN_VOLUME);
  // Not guessed: with `--delete`, the wrong way round destroys what was to be saved.
  if (isUpload === from.startsWith(IN_VOLUME)) {
    throw new UsageError(
      `start the one path that is in the volume with "${IN_VOLUME}", as in: durafs sync ./site ${IN_VOLUME}/site`,
    );
  }
  const direction = isUpload ? uploading(context) : downloading(context);
  const source = isUpload ? nonEmpty(from) : context.pathOf(from);
  const destination = isUpload ? context.pathOf(to) : nonEmpty(to);
  const pair = await pairUp(direction, { source, destination, isNamed: true });
  for (const [path, item] of [
    [source, pair.item],
    [destination, pair.existing],
  ] as const) {
    if (item && item.kind !== "directory")
      throw new FsError("ENOTDIR", undefined, { syscall: "sync", path });
  }
  const { changes, unchanged } = await transfer(context, direction, [pair], {
    ...options,
    onlyChanged: true,
  });
  for (const change of changes)
    await context.output.line(`${change.action.padEnd(6)} ${change.path}`);
  await summarise(context, changes, unchanged, options.dryRun);
}

async function transfer(
  { output }: Context,
  direction: Direction,
  pairs: Pair[],
  options: Options,
) {
  const planner = new Planner(direction, options, output);
  const steps = await planner.plan(pairs);
  const { unchanged } = planner;
  if (options.dryRun) return { changes: [...changesOf(steps)], unchanged };
  const missing = pairs.filter(({ existing }) => !existing);
  const parents = new Set(missing.map(({ destination }) => direction.to.parentOf(destination)));
  for (const parent of parents) await direction.to.makeDirectories(parent);
  return { changes: await carryOut(steps, direction, options.jobs, output), unchanged };
}

async function summarise(
  { output }: Context,
  changes: Change[],
  unchanged: number,
  dryRun = false,
) {
  const count = (wanted: Change["action"]) => changes.filter((it) => it.action === wanted).length;
  const [copied, deleted, bytes] = [count("copy"), count("delete"), bytesOf(changes)];
  await output.result({ copied, bytes, deleted, unchanged, dryRun, changes });
  const parts = [
    `${dryRun ? "Would copy" : "Copied"} ${countOf(copied, "file")} (${formatBytes(bytes)})`,
    ...(deleted > 0 ? [`${deleted} ${dryRun ? "to delete" : "deleted"}`] : []),
    ...(unchanged > 0 ? [`${unchanged} unchanged`] : []),
  ];
  output.remark(`${parts.join(", ")}.`);
}

/** Of several operands, the last is the target. */
function separate(operands: string[]) {
  operands.forEach(nonEmpty);
  if (operands.length === 1) return { sources: operands, target: undefined };
  return { sources: operands.slice(0, -1), target: operands.at(-1) };
}

/** A pipe or a device, such as `/dev/null`. It is streamed, and never replaced. */
async function isSpecial(path: string): Promise<boolean> {
  return (await disk.look(path, true))?.kind === "special";
}
