import type { Command } from "commander";
import type { VolumeSettings, VolumeStatus } from "../../api/types.ts";
import { countOf, formatBytes, formatNumber } from "../../format.ts";
import { action, type Context } from "../context.ts";
import { table, UsageError } from "../output.ts";
import { bytes, wholeNumber } from "../values.ts";

/** The server checks them, and says what it takes. */
interface Settings extends Omit<VolumeSettings, "quotaBytes"> {
  quota?: number;
}

export function addVolumeCommands(program: Command): void {
  const volume = program.command("volume").description("manage volumes");
  volume.command("list").alias("ls").description("list them").action(action(list));
  volume
    .command("create")
    .description("make one")
    .argument("<name>")
    .option("--quota <size>", "the most that its files may hold, such as 10G", bytes)
    .option("--shards <count>", "how many to start with: a power of two", wholeNumber(1))
    .option("--split-entries <count>", "the entries at which a shard splits", wholeNumber(1))
    .option("--location-hint <region>", "where to place its objects, such as weur")
    .option("--jurisdiction <name>", "where its objects must stay, such as eu")
    .action(action(create));
  volume
    .command("quota")
    .description("change the most that its files may hold")
    .argument("<name>")
    .argument("<size>", "such as 10G, or none", (text) =>
      text === "none" ? Infinity : bytes(text),
    )
    .action(action(setQuota));
  volume
    .command("delete")
    .alias("rm")
    .description("delete one, with all its files")
    .argument("<name>")
    .option("-y, --yes", "confirm it, since it cannot be undone")
    .action(action(remove));

  program
    .command("fsck")
    .description("check the volume, and exit with 1 if it has problems")
    .option("--deep", "also read every chunk")
    .action(action(fsck));
  program
    .command("status")
    .description("show the token's reach, and the volume's usage and shards")
    .action(action(status));
}

async function list({ api, output }: Context) {
  const volumes = (await api.listVolumes()).map((name) => ({ name }));
  await output.list(volumes, ({ name }) => name);
}

async function create({ api, output }: Context, name: string, settings: Settings) {
  const { quota: quotaBytes, ...others } = settings;
  await output.result(await api.createVolume(name, { ...others, quotaBytes }));
}

async function setQuota({ api, output }: Context, name: string, size: number) {
  await output.result(await api.forVolume(name).setQuota(size));
}

async function remove({ api, output }: Context, name: string, { yes = false }) {
  if (!yes)
    throw new UsageError(`this deletes every file in "${name}" for good; add --yes to do it`);
  await api.deleteVolume(name);
  await output.result({ name });
}

async function fsck({ api, volume, output }: Context, { deep = false }) {
  const onProblem = (problem: string) => {
    process.exitCode = 1;
    return output.line(problem);
  };
  const { problems } = await api.fsck({ deep, onProblem });
  await output.result({ problems }, [`${volume}: ${countOf(problems.length, "problem")}`]);
}

async function status({ api, server, volume, identity, output }: Context) {
  const { admin, access, prefix, expiresAt } = identity;
  const reach = admin
    ? "the root secret"
    : `can ${access} ${prefix}${expiresAt ? `, until ${expiresAt}` : ""}`;
  const facts = [
    ["Server", server.url],
    ["Volume", volume],
    ["Token", reach],
  ];
  const known = { url: server.url, name: volume, token: identity };
  if (!admin) return output.result(known, table(facts));
  const found = await api.status();
  const lines = [...table([...facts, ["Holds", usageOf(found)]]), "", ...shardTable(found)];
  await output.result({ ...known, ...found }, lines);
}

function usageOf({ usage, settings: { quotaBytes } }: VolumeStatus): string {
  const quota = typeof quotaBytes === "number" ? ` of ${formatBytes(quotaBytes)}` : "";
  return `${countOf(usage.entries, "entry", "entries")}, ${formatBytes(usage.bytes)}${quota}`;
}

function shardTable({ shards }: VolumeStatus): string[] {
  const rows = shards.map((shard) => [
    `${shard.index}${shard.isSplitting ? " (splitting)" : ""}`,
    formatNumber(shard.entries),
    formatBytes(shard.bytes),
    formatNumber(shard.load),
    String(shard.replicas),
  ]);
  return table([["SHARD", "ENTRIES", "SIZE", "CALLS/S", "REPLICAS"], ...rows]);
}
