import { expect, onTestFinished, test } from "vitest";
import { CopyQueue } from "../../client-sdk/fs/copy/copy-queue.ts";
import { codeOf, KiB, MiB, times } from "../support/data.ts";
import { farClient, plantTree, TREE } from "../support/far-tree.ts";
import { plant, survey } from "../support/planting.ts";
import { useServer } from "../support/use-server.ts";
import { watchedClient } from "../support/watched-client.ts";

const server = useServer();
const recursive = true;

test.for([
  { where: "the volume", root: "/", from: TREE.root, to: "/copy" },
  { where: "a sub", root: TREE.root, from: "/d0", to: "/copy/" },
])("a recursive cp in $where takes few round trips", async ({ root, from, to }) => {
  const volume = await plantTree(server.url);
  const far = await farClient(server.url, volume);
  onTestFinished(far.close);
  const fs = root === "/" ? far.fs : far.fs.sub(root);
  expect(await far.count(() => fs.cp(from, to, { recursive }))).toBeLessThanOrEqual(10);
  expect(await survey(fs, to)).toEqual(await survey(fs, from));
  expect(await server.fsck(volume)).toEqual([]);
});

test("the directories of a large tree are made in batches, while it is being walked", async () => {
  const volume = await server.createVolume(2);
  const { fs, watch } = watchedClient(server, { volume });
  const tree = Object.fromEntries(times(150, (i) => [`d${i % 10}/e${i}/f`, `${i}`]));
  await fs.transaction((tx) => plant(tx, "/a", tree));
  watch.takeCalls();
  let madeEarly: string[] = [];
  const filter = async (source: string) => {
    if (source === "/a/d9/e99") madeEarly = await fs.readdir("/b");
    return true;
  };
  await fs.cp("/a", "/b", { recursive, filter });
  expect(watch.takeCalls().filter((op) => op === "commit" || op === "mkdir")).toEqual([
    "commit",
    "commit",
  ]);
  expect(madeEarly).toContain("d0");
  expect(await survey(fs, "/b")).toEqual(tree);
  expect(await server.fsck(volume)).toEqual([]);
});

test("a batch that is refused fails as its mkdir does, and a transaction makes none", async () => {
  const volume = await server.createVolume(8);
  const { fs } = watchedClient(server, { volume });
  const tree = { "x/y/f": "f", z: null };
  await plant(fs, "/a", tree);
  await expect(fs.sub("/", { readOnly: true }).cp("/a", "/b", { recursive })).rejects.toMatchObject(
    {
      code: await codeOf(fs.sub("/", { readOnly: true }).mkdir("/b")),
      syscall: "mkdir",
      path: "/b",
    },
  );

  const failing = fs.transaction(async (tx) => {
    await tx.cp("/a", "/b", { recursive });
    expect(await survey(tx, "/b")).toEqual(tree);
    throw new Error("undone");
  });
  await expect(failing).rejects.toThrow("undone");
  expect(await fs.readdir("/")).toEqual(["a"]);
});

test("small files are copied side by side, as far as a budget of bytes allows", async () => {
  const queue = new CopyQueue();
  let [held, most] = [0, 0];
  const copy = (size: number) =>
    queue.run(size, async () => {
      held += size;
      most = Math.max(most, held);
      await new Promise(setImmediate);
      held -= size;
    });
  await Promise.all(times(500, (i) => copy([0, KiB, 300 * KiB, 512 * KiB][i % 4])));
  expect(most).toBeGreaterThan(3 * MiB);
  expect(most).toBeLessThanOrEqual(4 * MiB);
});
