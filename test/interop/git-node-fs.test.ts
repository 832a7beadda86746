import { join } from "node:path";
import git from "isomorphic-git";
import { expect, test } from "vitest";
import { onBothSides, plantTree } from "./support/both-sides.ts";

const author = {
  name: "durafs tests",
  email: "tester@example.com",
  timestamp: 1e9,
  timezoneOffset: 0,
};

// isomorphic-git takes `promises` if it is there, and else the callbacks.
test.each(["promises", "callbacks"])(
  "isomorphic-git makes the same history as on the local disk, with %s",
  async (style) => {
    const { local, remote, fsck } = await onBothSides(async ({ fs, root: dir }) => {
      const { promises, ...callbacks } = fs;
      const repo = { fs: style === "promises" ? fs : callbacks, dir };
      const statuses = [];
      async function commitAll(message: string) {
        statuses.push(await git.statusMatrix(repo));
        for (const [filepath, inHead, inWorkTree] of statuses.at(-1)) {
          if (inHead !== inWorkTree)
            await (inWorkTree ? git.add : git.remove)({ ...repo, filepath });
        }
        await git.commit({ ...repo, message, author });
      }

      await plantTree(fs, dir);
      await promises.rm(join(dir, "data"), { recursive: true });
      await promises.chmod(join(dir, "bin/run"), 0o755);
      await git.init({ ...repo, defaultBranch: "main" });
      await commitAll("Begin");
      await git.branch({ ...repo, ref: "topic", checkout: true });
      await promises.rename(join(dir, "docs"), join(dir, "manual"));
      await commitAll("Move the docs");
      await git.checkout({ ...repo, ref: "main" });
      await promises.appendFile(join(dir, "README.md"), "More.\n");
      await commitAll("Say more");
      await git.merge({ ...repo, theirs: "topic", author });
      await git.checkout({ ...repo, ref: "main", force: true });
      return {
        statuses: [...statuses, await git.statusMatrix(repo)],
        commits: (await git.log(repo)).map(({ oid }) => oid).sort(),
        moved: await promises.readFile(join(dir, "manual/with space/naïve 文.md"), "utf8"),
      };
    });
    expect(remote).toEqual(local);
    expect([remote.commits.length, remote.moved]).toEqual([4, "text"]);
    expect(await fsck()).toEqual([]);
  },
);
