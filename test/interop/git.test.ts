import { join } from "node:path";
import git from "isomorphic-git";
import { expect, test } from "vitest";
import { ROOT } from "../../scripts/project.ts";
import { bytes, expectBytes, MiB } from "../support/data.ts";
import { newVolume, run, scratchDirectory } from "./support/fixtures.ts";
import { copyTree, describeTree, inVolume, onDisk } from "./support/trees.ts";

const author = { name: "durafs tests", email: "tester@example.com" };

test("isomorphic-git commits, branches and checks out, and git accepts the result", async () => {
  const volume = await newVolume();
  const fs = volume.connect();
  const repo = { fs: { promises: fs }, dir: "/repo" };
  const workTree = { ...inVolume(fs, "/repo"), except: /^\/\.git$/ };
  async function commitAll(message: string) {
    for (const [filepath, , inWorkTree] of await git.statusMatrix(repo)) {
      await (inWorkTree ? git.add : git.remove)({ ...repo, filepath });
    }
    return git.commit({ ...repo, message, author });
  }

  await git.init({ ...repo, defaultBranch: "main" });
  await copyTree(onDisk(join(ROOT, "protocol/model")), inVolume(fs, "/repo/protocol"));
  await fs.writeFile("/repo/version", "1");
  await fs.writeFile("/repo/run", "#!/bin/sh\n", { mode: 0o755 });
  await fs.writeFile("/repo/big", bytes(MiB));
  await fs.symlink("protocol/path.ts", "/repo/link");
  const first = await commitAll("Begin");
  const onMain = await describeTree(workTree);

  await git.branch({ ...repo, ref: "topic", checkout: true });
  // An edit that keeps the size shows in the times alone.
  await fs.writeFile("/repo/version", "2");
  expect(await git.status({ ...repo, filepath: "version" })).toBe("*modified");
  await fs.rename("/repo/protocol", "/repo/wire");
  await Promise.all(["run", "big", "link"].map((name) => fs.unlink(`/repo/${name}`)));
  const second = await commitAll("Move on");

  await git.checkout({ ...repo, ref: "main" });
  expect(await fs.readFile("/repo/version", "utf8")).toBe("1");
  expect(await fs.readlink("/repo/link")).toBe("protocol/path.ts");
  expectBytes(await fs.readFile("/repo/big"), bytes(MiB));
  // isomorphic-git leaves a directory that it has emptied, on any filesystem.
  await fs.rmdir("/repo/wire");
  expect(await describeTree(workTree)).toEqual(onMain);
  expect(await volume.fsck()).toEqual([]);

  const copy = await scratchDirectory();
  await copyTree(inVolume(volume.connect(), "/repo"), onDisk(copy));
  expect(await run(copy, "git", "fsck", "--full", "--strict", "--no-dangling")).toBe("");
  expect(await run(copy, "git", "rev-list", "topic")).toBe(`${second}\n${first}`);
  expect(await run(copy, "git", "ls-tree", "main", "run", "link")).toMatch(/^120000.*\n100755/);
  expect(await run(copy, "git", "status", "--porcelain", "--branch")).toBe("## main");
});
