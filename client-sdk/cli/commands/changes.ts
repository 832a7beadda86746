import type { Command } from "commander";
import { FsError, hasCode } from "../../../protocol/errors.ts";
import { reportAs } from "../../node-api/calls.ts";
import { action, type Context } from "../context.ts";
import { statOf } from "../entries.ts";
import { UsageError } from "../output.ts";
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
    .description("rename or move, atomically")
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
  await forEach(context, await placements(context, operands), async ({ source, destination }) => {
    if (recursive) return fs.cp(source, destination, { recursive, verbatimSymlinks: true });
    if ((await statOf(context, source, true)).kind !== "directory") {
      return fs.copyFile(source, destination);
    }
    throw new FsError("EISDIR", "add -r for a directory", { syscall: "cp", path: source });
  });
}

async function mv(context: Context, operands: string[], { clobber }: { clobber: boolean }) {
  const { router } = context.session;
  const rule = clobber ? {} : ({ replace: "nothing" } as const);
  await forEach(context, await placements(context, operands), async ({ source, destination }) => {
    await reportAs({ syscall: "rename", path: source, dest: destination }, async () => {
      if (await leadsTo(context, source, destination)) {
        throw new FsError("EINVAL", "the symlink would replace the file that it leads to");
      }
      await router.rename(source, destination, rule);
    });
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

async function placements(context: Context, operands: string[]) {
  const sources = operands.map(context.pathOf);
  const target = sources.pop();
  if (!target || sources.length === 0) throw new UsageError("give a source and a destination");
  const side = volumeSide(context);
  const all = await place({ from: side, to: side }, sources, target);
  return all.map(({ source, destination }) => ({ source, destination }));
}

/** In order, and past failures. The JSON result lists those that were done. */
async function forEach<Job>(
  { output }: Context,
  jobs: Job[],
  work: (job: Job) => Promise<unknown>,
) {
  const done: Job[] = [];
  for (const job of jobs) await output.attempt(() => work(job).then(() => done.push(job)));
  await output.result(done);
}
