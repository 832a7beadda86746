/** A broken invariant fails its call with EIO, writes nothing and is reported. The object goes on serving. */
import { evictAllDurableObjects, runInDurableObject } from "cloudflare:test";
import { env } from "cloudflare:workers";
import { afterEach, beforeEach, describe, expect, test, vi } from "vitest";
import { MountTree } from "../../durable-objects/mount/state/tree.ts";
import { TransactionPlanner } from "../../durable-objects/plans/transaction-planner.ts";
import { Database } from "../../durable-objects/platform/database.ts";
import { ROOT_SLOT } from "../../protocol/format/slots.ts";
import { bytes, codeOf, KiB, times } from "../support/data.ts";
import { admin, newVolume } from "./support.ts";

afterEach(() => vi.restoreAllMocks());

const ROOT = { id: 1, key: "", slot: ROOT_SLOT };

const reported: string[] = [];

// An object takes hold of `console.error` when it is made, so the spy has to be there first.
beforeEach(() => {
  reported.length = 0;
  vi.spyOn(console, "error").mockImplementation((...parts) => void reported.push(parts.join(": ")));
});

const broken = (expected: string) => [
  expect.stringContaining(`an invariant is broken: ${expected}`),
];

function contentsOf(volume) {
  const tables = ["directories", "entries", "extents", "xattrs", "garbage", "events"];
  return Promise.all(tables.map((table) => volume.sql(`SELECT * FROM ${table}`)));
}

function prepare(volume, changes, cargo = []) {
  const transaction = { id: "t", age: { since: Date.now(), lane: "" }, startedAt: Date.now() };
  const plan = { changes, paths: [["f"]], slots: "all" };
  return volume.stubs()[0].prepare({ transaction, plan, tokens: [], cargo });
}

describe.each([1, 8])("on %i shards", (shards) => {
  test("a write to a damaged file fails alone, and leaves no trace", async () => {
    const volume = await newVolume(shards);
    const { fs } = volume;
    await fs.appendFile("/f", "x");
    await fs.appendFile("/f", bytes(40 * KiB));
    await fs.writeFile("/g", "fine");
    await volume.sql("UPDATE entries SET backlog = -1000000 WHERE key = 'f'");
    await evictAllDurableObjects();
    const before = await contentsOf(volume);

    const [failed, read] = await Promise.all([
      codeOf(fs.appendFile("/f", "y")),
      fs.readFile("/g", "utf8"),
    ]);
    expect([failed, read]).toEqual(["EIO", "fine"]);
    expect(reported).toEqual(broken("an entry counts its extents rightly"));
    expect(await contentsOf(volume)).toEqual(before);
    expect((await fs.stat("/f")).size).toBe(40 * KiB + 1);
    await fs.unlink("/f");
  });

  test("a planner's bug fails its commit, and leaves no lock", async () => {
    const volume = await newVolume(shards);
    const { fs } = volume;
    const names = times(8, (number) => `/d${number}`);
    const makeAll = () =>
      fs.transaction(async (tx) => {
        for (const name of names) await tx.mkdir(name);
      });
    const { plan } = TransactionPlanner.prototype;
    const planning = vi
      .spyOn(TransactionPlanner.prototype, "plan")
      .mockImplementation(function (claims) {
        // With several shards, it is the coordinator's turn that fails.
        const isLast = shards === 1 || planning.mock.calls.length > 1;
        return plan.call(this, isLast ? { ...claims, newInos: [] } : claims);
      });
    expect(await codeOf(makeAll())).toBe("EIO");
    expect(reported).toEqual(broken("each new directory has an inode number"));
    expect(await fs.readdir("/")).toEqual([]);

    planning.mockRestore();
    await makeAll();
    expect(await volume.fsck()).toEqual([]);
  });
});

describe("a participant", () => {
  test("does not vote for a kind of change that it does not know", async () => {
    const volume = await newVolume();
    const named = { kind: "changeName", keys: ["f"], slot: ROOT_SLOT, vacates: false };
    const vote = await prepare(volume, [named, { kind: "fromTheFuture" }]);
    expect(vote).toEqual({ kind: "busy", reason: expect.stringContaining("fromTheFuture") });
    expect(await volume.sql("SELECT * FROM transactions")).toEqual([]);
    expect((await prepare(volume, [named])).kind).toBe("prepared");
  });

  test("does not vote for a move with rows of a table that it does not know", async () => {
    const volume = await newVolume(2);
    await volume.fs.writeFile("/f", "x");
    const [stored] = await volume.sql("SELECT * FROM entries");
    const entry = { ...stored, ino: 9, name: "g", data: new Uint8Array(1) };
    const move = {
      kind: "moveEntry",
      ino: 9,
      from: { id: 7, slot: 1 },
      to: ROOT,
      name: "g",
      key: "g",
    };
    const voteWith = (...later) =>
      prepare(volume, [move], [{ entry, extents: [], xattrs: [], later }]);
    expect(await voteWith({ ino: 9 })).toMatchObject({ kind: "busy" });
    expect(await voteWith()).toMatchObject({ kind: "prepared" });
    await volume.stubs()[0].finish("t", "abort");
  });

  test("refuses a move that comes without its rows", async () => {
    const volume = await newVolume(2);
    const from = { id: 7, key: "d", slot: 1 };
    const vote = await prepare(volume, [
      {
        kind: "moveEntry",
        ino: 9,
        from,
        to: ROOT,
        name: "f",
        key: "f",
      },
    ]);
    expect(vote).toMatchObject({ kind: "error", code: "EIO" });
    expect(reported).toEqual(broken("an entry that moves here comes with its rows"));
    expect(await volume.sql("SELECT * FROM transactions")).toEqual([]);
  });

  test("applies no change to a name that its plan has not declared", async () => {
    const volume = await newVolume();
    await volume.fs.writeFile("/f", "kept");
    expect((await prepare(volume, [{ kind: "removeEntry", parent: ROOT, key: "f" }])).kind).toBe(
      "prepared",
    );
    const finish = (decision) =>
      runInDurableObject(volume.stubs()[0], (shard) => shard.finish("t", decision));
    await expect(finish("commit")).rejects.toThrow("a change declares each name that it edits");
    await finish("abort");
    expect(await volume.fs.readFile("/f", "utf8")).toBe("kept");
  });
});

test("in a mount, a change whose dirty mark fails does not happen", async () => {
  const volume = await newVolume();
  const { fs } = volume;
  const prefix = `mounted-${volume.name}/`;
  await env.DURAFS_BUCKET.put(`${prefix}f`, "old");
  const route = `/v1/volumes/${volume.name}/mounts/m`;
  await admin.json("PUT", route, { sources: [{ type: "r2", binding: "DURAFS_BUCKET", prefix }] });
  const lost = vi.spyOn(MountTree.prototype, "pathOf").mockReturnValue(undefined);
  expect(await codeOf(fs.writeFile("/m/f", "new"))).toBe("EIO");
  expect(reported).toEqual(broken("a change happens in a directory of the tree"));

  lost.mockRestore();
  expect(await fs.readFile("/m/f", "utf8")).toBe("old");
  expect((await admin.json("GET", route)).dirty).toBe(0);
});

test("a change is not kept if its row of the redo log cannot be written", async () => {
  const volume = await newVolume();
  await volume.fs.writeFile("/log", "a");
  const { run } = Database.prototype;
  let failures = 0;
  vi.spyOn(Database.prototype, "run").mockImplementation(function (query, ...values) {
    if (query.includes("INTO redo") && failures++ === 0) throw new Error("the disk has failed");
    run.call(this, query, ...values);
  });
  // The resend finds no receipt, so the first append would show as a second letter.
  await volume.fs.appendFile("/log", "b");
  expect([failures > 1, await volume.fs.readFile("/log", "utf8")]).toEqual([true, "ab"]);
  expect(await volume.fsck()).toEqual([]);
});
