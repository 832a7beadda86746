import { type Command, Option } from "commander";
import { FsError } from "../../../protocol/model/errors.ts";
import { countOf, formatBytes } from "../../format.ts";
import { action, type Context, IN_VOLUME, nonEmpty } from "../context.ts";
import { UsageError, write } from "../output.ts";
import { bytesOf, type Change, carryOut, changesOf } from "../transfer/carry-out.ts";
import { disk } from "../transfer/disk.ts";
import { downloading } from "../transfer/download.ts";
import { pairUp, place } from "../transfer/operands.ts";
import { type Pair, Planner, type Rules } from "../transfer/plan.ts";
import type { Direction } from "../transfer/side.ts";
import { getStream, isStream, putStream, STANDARD_STREAM } from "../transfer/streams.ts";
import { uploading } from "../transfer/upload.ts";
import { wholeNumber } from "../values.ts";

interface Options extends Rules {
  jobs: number;
  recursive?: boolean;
  dryRun?: boolean;
  live?: boolean;
}

const SYNC_EXAMPLES = `
Mark the side that is in the volume:
  durafs sync ./site ${IN_VOLUME}/site --delete
  durafs sync ${IN_VOLUME}/photos ./photos --dry-run`;

export function addTransferCommands(program: Command): void {
  const jobs = () =>
    new Option("-j, --jobs <count>", "files to move at once")
      .default(32)
      .argParser(wholeNumber(1, 256));

  program
    .command("cat")
    .description("print files")
    .argument("<path...>")
    .option("-f, --follow", "go on printing a live file until its writer closes it")
    .addOption(
      new Option("--wait", "follow, and wait for a file that is not there yet").implies({
        follow: true,
      }),
    )
    .action(action(cat));
  program
    .command("put")
    .description("upload files, and resume a large one that was interrupted")
    .usage("[options] <local...> [path]")
    .argument("<operands...>", "local files, or - for standard input; then where they go")
    .option("-r, --recursive", "upload directories too")
    .option("--live", "show a pipe's bytes as they come, to `cat --follow` and other readers")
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

async function cat(
  { fs, output, pathOf }: Context,
  operands: string[],
  options: { follow?: boolean; wait?: boolean } = {},
): Promise<void> {
  for (const path of operands.map(pathOf)) {
    await output.attempt(async () => {
      for await (const part of fs.readStream(path, options)) await write(part);
    });
  }
}

async function put(context: Context, operands: string[], options: Options): Promise<void> {
  const { sources, target } = separate(operands);
  const [only] = sources.length === 1 ? sources : [];
  if (target && target !== only) await refuseIfLocal(target);
  const direction = uploading(context);
  const path = context.pathOf(target ?? "./");
  if (only === undefined || !(await isStream(only))) {
    if (options.live) throw new UsageError("--live takes one pipe, or - for standard input");
    return copy(context, direction, sources, path, options);
  }
  if (path.endsWith("/")) throw new UsageError("a stream has no name, so give the whole path");
  await direction.to.makeDirectories(direction.to.parentOf(path));
  await summarise(context, [await putStream(context, only, path, options.live)], 0);
}

async function get(context: Context, operands: string[], options: Options): Promise<void> {
  const { sources, target = "." } = separate(operands);
  if (target === STANDARD_STREAM) return cat(context, sources);
  if (target.startsWith(IN_VOLUME))
    throw new UsageError("get writes to this machine; use cp within a volume");
  const paths = sources.map(context.pathOf);
  if (!(await isStream(target))) return copy(context, downloading(context), paths, target, options);
  await summarise(context, [await getStream(context, paths, target)], 0);
}

async function copy(
  context: Context,
  direction: Direction,
  sources: string[],
  target: string,
  options: Options,
) {
  const pairs: Pair[] = [];
  const placements = await place(direction, sources, target);
  if (sources.length > 1) await direction.to.makeDirectories(target);
  for (const placement of placements) {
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
  // The direction is never guessed: with `--delete`, a wrong guess destroys what was to be saved.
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
  const plan = await new Planner(direction, options, output).plan(pairs);
  const { unchanged } = plan;
  if (options.dryRun) return { changes: changesOf(plan), unchanged };
  const missing = pairs.filter(({ existing }) => !existing);
  const parents = new Set(missing.map(({ destination }) => direction.to.parentOf(destination)));
  for (const parent of parents) await direction.to.makeDirectories(parent);
  return { changes: await carryOut(plan, direction, options.jobs, output), unchanged };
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

/**
 * Refuses a target that is a local file. In `put *.txt`, the last operand is not meant as the
 * target.
 */
async function refuseIfLocal(target: string): Promise<void> {
  const { kind } = (await disk.look(target, true).catch(() => undefined)) ?? {};
  if (kind !== "file" && !(kind === "directory" && /^[^/]*[^/.]$/.test(target))) return;
  const advice = `end with "." to upload it too, or write ${IN_VOLUME}${target} to upload to it`;
  throw new UsageError(`the destination '${target}' is also a local ${kind}: ${advice}`);
}
