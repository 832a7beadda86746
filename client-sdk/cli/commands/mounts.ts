import type { Command } from "commander";
import type { MountStatus } from "../../api/types.ts";
import { countOf, formatNumber } from "../../format.ts";
import { action, type Context } from "../context.ts";
import { type MountOptions, settingsOf } from "../mount-settings.ts";
import { table } from "../output.ts";
import { seconds, wholeNumber } from "../values.ts";

const ABOUT_SOURCES = `
A source is r2:<binding>[/prefix] or s3:<bucket>[/prefix], and the first takes
precedence. Its own settings follow commas: read-only, name=, and for S3
endpoint=, region= and credentials=.

  durafs mount /photos r2:PHOTOS s3:archive/2019,read-only \\
    --endpoint https://s3.us-east-1.amazonaws.com --credentials AWS_LOGIN`;

const secondsOrZero = (text: string) => (/^0[smhdw]?$/.test(text) ? 0 : seconds(text));

export function addMountCommands(program: Command): void {
  program
    .command("mount")
    .description("show buckets at a directory, or replace a mount's settings")
    .argument("<path>")
    .argument("[source...]")
    .option("--endpoint <url>", "the server of the S3 sources")
    .option("--region <name>", "their region (default: us-east-1)")
    .option("--credentials <secret>", "the name of a Worker secret that holds <key id>:<key>")
    .option("--read-only", "refuse all writes")
    .option("--copies <count>", "how many sources hold each file (default: 1)", wholeNumber(1))
    .option("--cache <time>", "how long a listing is trusted (default: 1m)", secondsOrZero)
    .option("--summary <time>", "how long a summary is trusted (default: 15m)", secondsOrZero)
    .option("--write-back <time>", "how long a change waits (default: 5s)", seconds)
    .option("--settings <file>", "JSON in place of the sources; - is standard input")
    .addHelpText("after", ABOUT_SOURCES)
    .action(action(mount));
  program
    .command("unmount")
    .description("write a mount's changes back, and remove it")
    .argument("<path>")
    .option("--force", "lose what has not been written back")
    .action(action(unmount));

  const mounts = program.command("mounts").description("look after the volume's mounts");
  const command = (name: string, description: string) =>
    mounts.command(name).description(description).argument("<mount>");
  mounts
    .command("status")
    .description("show one or all, with what is dirty, failing or down")
    .argument("[mount]")
    .action(action(status));
  command("sync", "write its changes back now").action(action(sync));
  command("refresh", "forget what its sources have listed").action(action(refresh));
  command("drain", "start to move all files out of a source")
    .argument("<source>", "its name in the status")
    .action(action(drain));
  command("migrate", "move a file to a source, keeping its path")
    .argument("<file>", "its path in the volume")
    .argument("<source>", "its name in the status")
    .action(action(migrate));
}

async function mount(context: Context, at: string, sources: string[], options: MountOptions) {
  const { api, output, pathOf } = context;
  await output.result(await api.mount(pathOf(at), await settingsOf(sources, options)));
}

async function unmount({ api, output, pathOf }: Context, at: string, { force = false }) {
  await api.unmount(pathOf(at), { force });
  await output.result({ path: pathOf(at) });
}

async function sync({ api, output, pathOf }: Context, at: string) {
  await output.result(await api.syncMount(pathOf(at)));
}

async function refresh({ api, output, pathOf }: Context, at: string) {
  await output.result(await api.refreshMount(pathOf(at)));
}

async function drain({ api, output, pathOf }: Context, at: string, source: string) {
  await output.result(await api.drainSource(pathOf(at), source));
  output.remark("It goes on in the background. To follow it: durafs mounts status");
}

async function migrate({ api, output, pathOf }: Context, at: string, file: string, source: string) {
  await output.result(await api.migrateFile(pathOf(at), pathOf(file), source));
}

async function status({ api, output, pathOf }: Context, at: string | undefined) {
  if (at === undefined) {
    const all = await api.listMounts();
    return output.result(all, all.flatMap((it) => ["", ...linesOf(it)]).slice(1));
  }
  const one = await api.mountStatus(pathOf(at));
  await output.result(one, linesOf(one));
}

function linesOf(mount: MountStatus): string[] {
  const { settings, dirty, failing, failures, conflicts } = mount;
  const facts = [
    `${formatNumber(dirty)} dirty`,
    `${formatNumber(failing)} failing`,
    countOf(conflicts.length, "conflict"),
    settings.readOnly && "read-only",
    settings.copies > 1 && `${settings.copies} copies`,
    mount.isWalking && "going through its files",
  ];
  const sources = mount.sources.map(({ name, isDraining, error, lacks }) => {
    const states = [
      settings.sources.some((it) => it.name === name && it.readOnly) && "read-only",
      isDraining && "draining",
      lacks.length > 0 && `goes without conditions (it lacks ${lacks.join(", ")})`,
      error !== undefined && `down: ${error}`,
    ];
    return ["source", name, states.filter(Boolean).join(", ")];
  });
  const waiting = mount.dirtyPaths.filter((path) => !failures.some((it) => it.path === path));
  const unlisted = dirty - waiting.length - failures.length;
  const rows = [
    ...sources,
    ...conflicts.map(({ path, time, error }) => ["conflict", path, `${time} ${error}`]),
    ...failures.map(({ path, error }) => ["failing", path, error]),
    ...waiting.map((path) => ["dirty", path]),
    ...(unlisted > 0 ? [["dirty", `and ${formatNumber(unlisted)} more`]] : []),
  ];
  const heading = `${mount.path}: ${facts.filter(Boolean).join(", ")}`;
  return [heading, ...table(rows).map((line) => `  ${line}`)];
}
