/** What has to hold once the calls and the faults have stopped. */
import assert from "node:assert/strict";
import { CHUNK_BYTES } from "../../protocol/format/chunks.ts";
import { HOUR, MINUTE } from "../../protocol/model/limits.ts";
import type { History } from "../consistency/history.ts";
import type { Deployment } from "./deployment.ts";
import { CALM } from "./platform/faults.ts";
import type { Host } from "./platform/host.ts";

/** Longer than an abandoned upload and the grace period together. */
const SETTLING_MS = 48 * HOUR;
/** Every other table has to be empty. */
const LASTING_TABLES = [
  ...["identity", "schema_version", "volumes", "splits", "surveys", "quota", "overhead", "names"],
  ...["totals", "directories", "entries", "extents", "xattrs", "unsplittable", "pieces"],
  ...["mount", "mount_version", "mounts", "tokens", "attempts", "sequence"],
];
const ROOT = 1;

export async function assertSound(deployment: Deployment, history: History): Promise<void> {
  const { world, network } = deployment;
  network.faults = CALM;
  network.removeTraps();
  const readEverything = async () => {
    const { fs, process } = await deployment.connect("worker");
    return deployment.finish(deployment.start(process, () => history.readEverything(fs)));
  };

  await deployment.wakeForgotten();
  await readEverything();
  // A shard that has crashed learns only when it wakes that its watchers' sockets are gone.
  await deployment.asAdmin(({ json }) => json("GET", `/v1/volumes/${deployment.volume}`));
  assert.equal(await world.run(SETTLING_MS), "idle", "a timer or an alarm never stops");
  assertNothingIsLeft(deployment);
  assertExactSkeletons(deployment.hostsOf("shard"));
  assertExactBucket(deployment);
  assertExactOverhead(deployment.hostsOf("shard"));

  // From SQLite and the bucket alone, now that all the reclaiming is done.
  for (const host of deployment.hosts.values()) host.hibernate();
  await readEverything();
  history.assertLinearizable();
  const problems = await deployment.asAdmin(({ fsck }) => fsck(deployment.volume, { deep: true }));
  assert.deepEqual(problems, [], "fsck found problems");
}

/** Sockets outlive a deploy. It leaves the deployment with a secret that no client has. */
export async function assertSecretEnds(deployment: Deployment): Promise<void> {
  const { fs, process } = await deployment.connect("websocket");
  const tryStat = () =>
    fs.stat("/").then(
      () => "ok",
      ({ code }) => code,
    );
  const stat = () => deployment.finish(deployment.start(process, tryStat));
  assert.equal(await stat(), "ok");
  await deployment.world.run(MINUTE);
  deployment.deploy({ DURAFS_SECRET: "the secret that replaces it" });
  assert.equal(await stat(), "EACCES", "the old secret still works");
}

function assertNothingIsLeft({ hosts }: Deployment): void {
  for (const { name, disk, isBusy } of hosts.values()) {
    assert.equal(disk.alarm, null, `${name} has an alarm left`);
    assert(!isBusy, `${name} cannot hibernate`);
    for (const table of disk.query("SELECT name FROM sqlite_master WHERE type = 'table'")) {
      const open =
        table.name === "attempts" && disk.query("SELECT * FROM attempts WHERE intent > ''");
      if (open) assert.deepEqual(open, [], `${name} has intents left`);
      if (LASTING_TABLES.includes(table.name)) continue;
      assert.deepEqual(
        disk.query(`SELECT * FROM ${table.name}`),
        [],
        `${name} has ${table.name} left`,
      );
    }
  }
}

/** Worked out from the entries alone: a shard holds its own directories and their ancestors. */
function assertExactSkeletons(shards: Host[]): void {
  const columns = "ino, parent, key, slot";
  const query = `SELECT ${columns} FROM entries WHERE kind = 'directory'`;
  const directories = new Map(
    shards.flatMap(({ disk }) => disk.query(query)).map((d) => [d.ino, d]),
  );
  for (const { name, disk } of shards) {
    const { index, volume } = JSON.parse(disk.query("SELECT json FROM identity")[0].json);
    const depth = disk.query("SELECT depth FROM totals")[0].depth ?? volume.baseDepth;
    const needed = new Set(directories.values().filter(({ slot }) => slot % 2 ** depth === index));
    for (const { ino, parent } of needed) {
      if (parent === ROOT) continue;
      assert(directories.has(parent), `directory ${ino} has no parent`);
      needed.add(directories.get(parent));
    }
    assert.deepEqual(
      disk.query(`SELECT ${columns} FROM directories WHERE ino != ${ROOT} ORDER BY ino`),
      [...needed].sort((a, b) => a.ino - b.ino),
      `the skeleton of ${name} is not exact`,
    );
  }
}

function assertExactOverhead(shards: Host[]): void {
  for (const { name, disk } of shards) {
    const sizes = disk
      .query("SELECT * FROM xattrs")
      .map((it) => it.name.length + it.value.byteLength + 64);
    const exact = { xattr_bytes: sizes.reduce((sum, size) => sum + size, 0), upload_bytes: 0 };
    for (const row of disk.query("SELECT * FROM overhead")) {
      assert.deepEqual({ ...row }, exact, `${name} has miscounted for its quota`);
    }
  }
}

function assertExactBucket(deployment: Deployment): void {
  const referenced = new Set<string>();
  for (const { disk } of deployment.hostsOf("shard")) {
    for (const extent of disk.query("SELECT * FROM extents WHERE blob IS NOT NULL")) {
      const end = (extent.blob_offset + extent.length) / CHUNK_BYTES;
      for (let index = Math.floor(extent.blob_offset / CHUNK_BYTES); index < end; index++) {
        referenced.add(`${extent.blob}/${index}`);
      }
    }
  }
  const stored = [...deployment.bucket.objects.keys()].map((key) => key.replace(/^\w+\//, ""));
  for (const { disk } of deployment.hostsOf("scratch")) {
    if (disk.query("SELECT 1 FROM sqlite_master").length === 0) continue;
    stored.push(...disk.query("SELECT * FROM pieces").map((it) => `${it.blob}/${it.chunk}`));
  }
  assert.deepEqual(new Set(stored), referenced, "the bucket does not hold exactly what files use");
}
