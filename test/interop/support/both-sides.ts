import disk from "node:fs";
import { realpath } from "node:fs/promises";
import { join } from "node:path";
import { type NodeFs, nodeFs } from "../../../client-sdk/node-fs/index.ts";
import { bytes, MiB } from "../../support/data.ts";
import { newVolume, scratchDirectory } from "./fixtures.ts";

/** An empty directory, and a way to get one more client of the filesystem that it is in. */
export interface Side {
  fs: NodeFs;
  root: string;
  connect(): NodeFs;
}

/**
 * Does the same on the local disk and in a volume, and gives both results. The volume's directory is
 * not on the disk, so a library that went there would find nothing.
 */
export async function onBothSides<T>(work: (side: Side) => Promise<T>) {
  const volume = await newVolume();
  const scratch = await realpath(await scratchDirectory());
  async function run(name: string, connect: () => NodeFs) {
    const [fs, root] = [connect(), join(scratch, name)];
    await fs.promises.mkdir(root, { recursive: true });
    return work({ fs, root, connect });
  }
  const [local, remote] = await Promise.all([
    run("local", () => disk),
    run("volume", () => nodeFs(volume.connect())),
  ]);
  const strays = (await disk.promises.readdir(scratch)).filter((name) => name !== "local");
  if (strays.length > 0) throw new Error("the volume's side has written to the local disk");
  return { local, remote, fsck: volume.fsck };
}

const FILES = {
  "README.md": "# Read me\n",
  ".hidden/config.json": "{}",
  "empty.txt": "",
  "bin/run": "#!/bin/sh\n",
  "src/index.ts": "export {};\n",
  "src/.env": "A=1\n",
  "src/lib/a.ts": "a",
  "src/lib/a.test.ts": "test",
  "src/lib/deep/er/b.js": "b",
  "docs/with space/naïve 文.md": "text",
  [`docs/${"long-".repeat(30)}name.md`]: "long",
  "data/big.bin": bytes(5 * MiB),
};
const LINKS = { "src/link.ts": "index.ts", linked: "src/lib", dangling: "nowhere" };

/** A small project, with the entries that libraries tend to trip over. */
export async function plantTree({ promises: fs }: NodeFs, root: string): Promise<void> {
  for (const [path, data] of Object.entries(FILES)) {
    await fs.mkdir(join(root, path, ".."), { recursive: true });
    await fs.writeFile(join(root, path), data);
  }
  await fs.mkdir(join(root, "vacant"));
  for (const [path, target] of Object.entries(LINKS)) await fs.symlink(target, join(root, path));
}
