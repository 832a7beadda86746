/** A table that the registries do not know, or describe wrongly, would lose its rows in a split or a move. */
import { evictAllDurableObjects, runInDurableObject } from "cloudflare:test";
import { env } from "cloudflare:workers";
import { beforeAll, describe, expect, test } from "vitest";
import { MOUNT_TABLES } from "../../durable-objects/mount/state/tables.ts";
import { mountStub, shardStub } from "../../durable-objects/platform/stubs.ts";
import { SCANNED_TABLES, TABLES } from "../../durable-objects/shard/rows/tables.ts";
import { FIRST_CURSOR } from "../../durable-objects/shard/scaling/split-batches.ts";
import { admin, newVolume } from "./support.ts";

/** The tables with an `ino` column whose rows do not follow their inode everywhere, and why that is safe. */
const LOOSE = {
  directories: "It is the inode of a directory, which never changes its slot.",
  entries: "It is the inode of a file, which the others follow.",
  compactions: "A file is queued again where it arrives, and the compactor drops a stale row.",
  forwards: "Its rows are about files that have left.",
  review: "Its `ino` is a cursor.",
};

/** Each table of an object, with its columns' types and the first column of each unique index. */
function tablesOf(stub) {
  return runInDurableObject(stub, (_, { storage: { sql } }) => {
    const query = "SELECT name FROM sqlite_master WHERE type = 'table' AND name NOT GLOB '_*'";
    const describe = ({ name }) => {
      const columns = sql.exec(`PRAGMA table_info(${name})`).toArray();
      const indexes = sql.exec(`PRAGMA index_list(${name})`).toArray();
      const firstOf = (index) => sql.exec(`PRAGMA index_info(${index.name})`).toArray()[0].name;
      const types = Object.fromEntries(columns.map((it) => [it.name, it.type.toLowerCase()]));
      const primary = columns.filter(({ pk }) => pk === 1).map((it) => it.name);
      return [name, { types, primary, indexed: [...primary, ...indexes.map(firstOf)] }];
    };
    return Object.fromEntries(sql.exec(query).toArray().map(describe));
  });
}

let [shard, mount] = [{}, {}];

beforeAll(async () => {
  const volume = await newVolume();
  const sources = [{ type: "r2", binding: "DURAFS_BUCKET", prefix: `mounted-${volume.name}/` }];
  await admin.json("PUT", `/v1/volumes/${volume.name}/mounts/m`, { sources });
  shard = await tablesOf(volume.stubs()[0]);
  mount = await tablesOf(mountStub(env, volume.ref, 0));
});

test("the registry has every table of a shard, and no other", () => {
  expect(Object.keys(TABLES).sort()).toEqual(Object.keys(shard).sort());
});

test("the two registries have every table of a mount, and no other", () => {
  expect(Object.keys({ ...TABLES, ...MOUNT_TABLES }).sort()).toEqual(Object.keys(mount).sort());
});

test("a split goes through the released tables in the released order", () => {
  const released =
    "directories entries forwards receipts uploads reservations watches events mount_points";
  expect(SCANNED_TABLES.slice(0, 9)).toEqual(released.split(" "));
});

describe.each(Object.entries(TABLES))("%s", (name, row) => {
  test("has the columns that its fates go by", () => {
    const { types, primary, indexed } = shard[name];
    const followsInode =
      row.split?.startsWith("with") && row.move === "travels" && row.delete === row.split;
    expect(!!followsInode || name in LOOSE, "its rows follow their inode").toBe("ino" in types);
    if (row.staysBecause) {
      expect(types, "rows with a slot belong to its owner").not.toHaveProperty("slot");
      return;
    }
    expect(types[row.key]).toBe(row.keyType);
    // A scan resumes after a key, so it needs one that is unique.
    expect(SCANNED_TABLES.includes(name) ? primary : indexed).toContain(row.key);
    if (row.split === "bySlot") expect(types).toHaveProperty("slot");
    if (row.split.startsWith("with") || row.move !== "stays" || row.delete !== "stays") {
      expect(row.key).toBe("ino");
    }
  });
});

describe("a table that a deploy adds during a split", () => {
  test("has its changes logged once the source has woken", async () => {
    const volume = await newVolume();
    await volume.stubs()[0].packSplit(0, FIRST_CURSOR);
    await volume.fs.writeFile("/f", "");
    await volume.sql("DROP TRIGGER log_uploads_INSERT");
    await evictAllDurableObjects();
    await volume.sql("INSERT INTO uploads (blob, slot, chunks) VALUES ('b', 0, 0)");
    expect(await volume.sql("SELECT key FROM split_log WHERE name = 'blob'")).toEqual([
      { key: "b" },
    ]);
  });

  test("holds up a target that does not have it yet", async () => {
    const { ref, stubs } = await newVolume();
    const batch = await stubs()[0].packSplit(0, FIRST_CURSOR);
    const target = shardStub(env, ref, 1);
    await target.provision({ volume: ref, index: 1, depth: 1 });
    const withRows = (...later) => ({ ...batch, rows: { ...batch.rows, later } });
    expect(await target.unpackSplit(withRows({ ino: 5 }))).toBeNull();
    expect(await target.unpackSplit(withRows())).toMatchObject({ cursor: batch.next });
  });
});

test("a split sends no column that is unused, which a target on an earlier release may lack", async () => {
  const volume = await newVolume();
  const columns = async () =>
    Object.keys((await volume.stubs()[0].packSplit(0, FIRST_CURSOR)).rows.directories[0]);
  expect(await columns()).not.toContain("uid");
  await volume.fs.chown("/", 1, 1);
  expect(await columns()).toContain("uid");
});
