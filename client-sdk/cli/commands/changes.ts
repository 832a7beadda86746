import type { Command } from "commander";
import { FsError, hasCode } from "../../../protocol/model/errors.ts";
import { action, type Context } from "../context.ts";
import { statOf } from "../entries.ts";
import { refuseLocalOperands } from "../local-operands.ts";
import { UsageError } from "../output.ts";
import { undoOnSignal } from "../signals.ts";
import { place } from "../transfer/operands.ts";
import { volumeSide } from "../transfer/volume.ts";

export function addChangeCommands(program: Command): void {
  program
    .command("cp")
    .description("copy within the volume")
    .usage("[options] <source...> <destination>")
    .argument("<paths...>")
    .option("-r, --recursive", "copy directories too")
    .action(action(cp));
  program
    .command("mv")
    .description("rename or move within the volume")
    .usage("[options] <source...> <destination>")
    .argument("<paths...>")
    .option("-n, --no-clobber", "fail rather than replace anything")
    .action(action(mv));
  program
    .command("rm")
    .description("remove files")
    .argument("<path...>")
    .option("-r, --recursive", "remove a directory and all below it, atomically")
    .option("-d, --dir", "remove a directory if it is empty")
    .option("-f, --force", "ignore a path that does not exist")
    .action(action(rm));
  program
    .command("mkdir")
    .description("make directories")
    .argument("<path...>")
    .option("-p, --parents", "make parents too, and accept a directory that exists")
    .action(action(mkdir));
}

async function cp(context: Context, operands: string[], { recursive }: { recursive?: boolean }) {
  const { fs } = context;
  const jobs = await placements(context, "cp", operands);
  await forEach(context, jobs, async ({ source, destination }) => {
    if (recursive) return fs.cp(source, destination, { recursive, verbatimSymlinks: true });
    if ((await statOf(context, source, true)).kind !== "directory") {
      return fs.copyFile(source, destination);
    }
    throw new FsError("EISDIR", "add -r for a directory", { syscall: "cp", path: source });
  });
}

async function mv(context: Context, operands: string[], { clobber }: { clobber: boolean }) {
  const jobs = await placements(context, "mv", operands);
  await forEach(context, jobs, async ({ source, destination }) => {
    const site = { syscall: "rename", path: source, dest: destination };
    if (await leadsTo(context, source, destination)) {
      throw new FsError("EINVAL", "the symlink would replace the file that it leads to", site);
    }
    const stop = new AbortController();
    const moving = context.fs.move(source, destination, {
      overwrite: clobber,
      signal: stop.signal,
    });
    const undo = () => {
      stop.abort();
      return moving;
    };
    await undoOnSignal(undo, () => moving);
  });
}

async function leadsTo(context: Context, link: string, file: string): Promise<boolean> {
  if ((await statOf(context, link, false)).kind !== "symlink") return false;
  const look = (path: string) =>
    statOf(context, path, path === link).catch((error: unknown) => {
      if (!hasCode(error, "ENOENT", "ENOTDIR", "ELOOP", "EACCES")) throw error;
    });
  const [target, replaced] = await Promise.all([look(link), look(file)]);
  return target !== undefined && target.ino === replaced?.ino;
}

async function rm(
  context: Context,
  operands: string[],
  options: { recursive?: boolean; dir?: boolean; force?: boolean },
) {
  const { recursive, dir, force } = options;
  await refuseLocalOperands("rm", operands);
  const paths = operands.map((operand) => ({ path: context.pathOf(operand) }));
  await forEach(context, paths, async ({ path }) => {
    if (/\/\.\.?\/*$/.test(path)) {
      throw new FsError("EINVAL", "'.' and '..' are never removed", { syscall: "rm", path });
    }
    await context.fs.rm(path, { recursive, force }).catch((error: unknown) => {
      if (Object(error).code !== "ERR_FS_EISDIR") throw error;
      if (dir) return context.fs.rmdir(path);
      throw new FsError("EISDIR", "add -r for a directory", { syscall: "rm", path });
    });
  });
}

async function mkdir(context: Context, operands: string[], { parents }: { parents?: boolean }) {
  const paths = operands.map((operand) => ({ path: context.pathOf(operand) }));
  await forEach(context, paths, ({ path }) => context.fs.mkdir(path, { recursive: parents }));
}

async function placements(context: Context, command: string, operands: string[]) {
  const sources = operands.map(context.pathOf);
  const target = sources.pop();
  if (!target || sources.length === 0) throw new UsageError("give a source and a destination");
  await refuseLocalOperands(command, operands);
  const side = volumeSide(context);
  const all = await place({ from: side, to: side }, sources, target);
  return all.map(({ source, destination }) => ({ source, destination }));
}

/**
 * Does the jobs in order, and carries on after a failure. The JSON result lists those that were
 * done.
 */
async function forEach<Job>(
  { output }: Context,
  jobs: Job[],
  work: (job: Job) => Promise<unknown>,
) {
  const done: Job[] = [];
  for (const job of jobs) await output.attempt(() => work(job).then(() => done.push(job)));
  await output.result(done);
}
