import { mkdir, rename, rm, utimes, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { expect, test } from "vitest";
import { SECRET } from "../support/admin.ts";
import { bytes } from "../support/data.ts";
import { AWKWARD_NAMES } from "../support/dav.ts";
import { newVolume, run, scratchDirectory } from "./support/fixtures.ts";
import { describeTree, inVolume, onDisk } from "./support/trees.ts";

/** WebDAV carries no modes, and those on disk depend on the umask. */
const contentsOf = async (tree) =>
  (await describeTree(tree)).map((line) => line.replace(/ (40|100)[0-7]{3}( |$)/, " "));

test.each([
  [1, "other"],
  [8, "owncloud"],
])("rclone syncs a tree to %i shards, as the vendor %s", async (shards, vendor) => {
  const volume = await newVolume(shards);
  const scratch = await scratchDirectory();
  const tree = join(scratch, "tree");
  for (const name of AWKWARD_NAMES) {
    await mkdir(join(tree, name), { recursive: true });
    await writeFile(join(tree, name, name), name);
  }
  await writeFile(join(tree, "empty"), "");
  await writeFile(join(tree, "big"), bytes(50_000_000));
  await utimes(join(tree, "big"), 1e9, 1e9);

  const config = join(scratch, "rclone.conf");
  const pass = await run(scratch, "rclone", "obscure", SECRET);
  const remote = { type: "webdav", url: volume.davUrl, vendor, user: "anyone", pass };
  await writeFile(
    config,
    ["[dav]", ...Object.entries(remote).map((it) => it.join("="))].join("\n"),
  );
  const flags = [`--config=${config}`, "--retries=1", "--low-level-retries=1"];
  const rclone = (...args: string[]) => run(scratch, "rclone", ...flags, ...args);
  const fs = volume.connect();
  const expectSame = async (path: string) =>
    expect(await contentsOf(inVolume(fs, path))).toEqual(await contentsOf(onDisk(tree)));

  await rclone("sync", tree, "dav:tree");
  await rclone("check", "--download", tree, "dav:tree");
  await expectSame("/tree");
  expect((await fs.stat("/tree/big")).mtimeMs === 1e12).toBe(vendor === "owncloud");

  await rm(join(tree, "a b"), { recursive: true });
  await rename(join(tree, "100%"), join(tree, "200%"));
  await writeFile(join(tree, "empty"), "no longer");
  await rclone("sync", tree, "dav:tree");
  await rclone("move", "dav:tree", "dav:moved");
  await expectSame("/moved");

  await fs.writeFile("/moved/sdk #1", "from the SDK");
  await rclone("copyto", "dav:moved/sdk #1", "dav:copy");
  expect(await rclone("cat", "dav:copy")).toBe("from the SDK");
  expect(await volume.fsck()).toEqual([]);
});
