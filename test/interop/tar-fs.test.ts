import { createHash } from "node:crypto";
import { join, relative } from "node:path";
import { pipeline } from "node:stream/promises";
import tar from "tar-fs";
import { expect, onTestFinished, test, vi } from "vitest";
import { type NodeFs, nodeFs } from "../../client-sdk/node-fs/index.ts";
import { collect } from "../support/data.ts";
import { onBothSides, plantTree, type Side } from "./support/both-sides.ts";

import { newVolume } from "./support/fixtures.ts";

/** Only root may give away a file on the disk, and tar-fs restores owners only as root. */
const IS_ROOT = process.getuid() === 0;
const LONG_AGO = 1e9;
const sha256 = (data: Buffer) => createHash("sha256").update(data).digest("hex");

async function pathsIn({ promises: fs }: NodeFs, directory: string): Promise<string[]> {
  const paths = [directory];
  for (const entry of await fs.readdir(directory, { withFileTypes: true })) {
    const path = join(directory, entry.name);
    paths.push(...(entry.isDirectory() ? await pathsIn({ promises: fs }, path) : [path]));
  }
  return paths.sort();
}

async function describe(fs: NodeFs, root: string) {
  const entries = {};
  for (const path of (await pathsIn(fs, root)).slice(1)) {
    const stats = await fs.promises.lstat(path);
    const { mode, uid, gid } = stats;
    // tar-fs can leave a directory with the time at which it was filled.
    const mtimeMs = stats.mtimeMs < (LONG_AGO + 1000) * 1000 ? stats.mtimeMs : "recent";
    const owner = IS_ROOT ? `${uid}:${gid}` : undefined;
    // tar-fs does not restore the time of a symlink.
    entries[relative(root, path)] = stats.isSymbolicLink()
      ? { owner, target: await fs.promises.readlink(path) }
      : { owner, mode, mtimeMs, hash: stats.isFile() && sha256(await fs.promises.readFile(path)) };
  }
  return entries;
}

async function packProject({ fs, root }: Side) {
  const from = join(root, "from");
  await plantTree(fs, from);
  for (const [index, path] of (await pathsIn(fs, from)).entries()) {
    const id = IS_ROOT ? [1000 + index, 2000 + index] : [process.getuid(), process.getgid()];
    await fs.promises.lchown(path, ...id);
    await fs.promises.lutimes(path, LONG_AGO, LONG_AGO + index);
    if (!(await fs.promises.lstat(path)).isSymbolicLink()) {
      await fs.promises.chmod(path, [0o755, 0o700, 0o750][index % 3]);
    }
  }
  return { from, archive: Buffer.concat(await collect(tar.pack(from, { fs, sort: true }))) };
}

test("tar-fs packs the same archive, and extracts the same tree", async () => {
  const { local, remote, fsck } = await onBothSides(async (side) => {
    const { fs, root } = side;
    const { from, archive } = await packProject(side);
    await fs.promises.writeFile(join(root, "all.tar"), archive);
    // The second time, every name is taken.
    for (const _ of [1, 2]) {
      const extract = tar.extract(join(root, "to"), { fs });
      await pipeline(fs.createReadStream(join(root, "all.tar")), extract);
    }
    const [packed, extracted] = [await describe(fs, from), await describe(fs, join(root, "to"))];
    return { archive: sha256(archive), packed, extracted };
  });
  expect(remote).toEqual(local);
  expect({ ...remote.extracted, src: remote.packed.src }).toEqual(remote.packed);
  expect(remote.extracted.linked.target).toBe("src/lib");
  expect(await fsck()).toEqual([]);
});

test("where tar-fs believes that it is root, it restores owners in a volume", async () => {
  const getuid = vi.spyOn(process, "getuid").mockReturnValue(0);
  onTestFinished(() => getuid.mockRestore());
  const fs = nodeFs((await newVolume()).connect());
  const { promises } = fs;
  await promises.mkdir("/from");
  await promises.writeFile("/from/f", "f");
  await promises.chown("/from/f", 1234, 5678);
  await pipeline(tar.pack("/from", { fs }), tar.extract("/to", { fs }));
  expect(await promises.stat("/to/f")).toMatchObject({ uid: 1234, gid: 5678 });
});
