/** Commits that the SDK would never send. Whatever they say, the tree stays whole. */

import { env } from "cloudflare:workers";
import { describe, expect, test } from "vitest";
import { WHOLE_VOLUME } from "../../protocol/model/scope.ts";
import { VolumeLink } from "../../src/volumes/link.ts";
import { openSession } from "../../src/volumes/session.ts";
import { bytes, codeOf, seeded, times, UPLOADED } from "../support/data.ts";
import { newVolume } from "./support.ts";

const revision = (...edits) => ({ edits });
const upload = { kind: "upload", offset: 0, length: 9, blob: "0".repeat(24), slot: 0 };

async function furnished(shards: number, scope = WHOLE_VOLUME) {
  const volume = await newVolume(shards);
  const { fs } = volume;
  await fs.mkdir("/a/b", { recursive: true });
  await fs.writeFile("/a/f", bytes(UPLOADED));
  await fs.symlink("a", "/link");
  const { router, chunks } = await openSession(new VolumeLink(env, volume.name, scope));
  const commit = (steps, data?) =>
    codeOf(router.callSpanning("commit", [0], { reads: [], steps }, { data }));
  return { ...volume, router, chunks, commit, look: () => fs.readdir("/", { recursive: true }) };
}

describe.each([1, 8])("on %i shards", (shards) => {
  test("steps that make no tree are refused", async () => {
    const { commit, look, fsck } = await furnished(shards);
    const before = await look();
    const create = (to, ...edits) => ({ kind: "create", to, revision: revision(...edits) });
    for (const [code, ...steps] of [
      ["EINVAL", { kind: "move", from: "/a", to: "/a/b/c" }],
      ["EINVAL", { kind: "remove", from: "/a" }, create("/a/g")],
      ["EINVAL", { kind: "remove", from: "/" }],
      ["EINVAL", { kind: "remove", from: "/a/../link" }],
      ["EINVAL", create("/g"), create("/g")],
      ["EINVAL", create("/g"), create("/g/h")],
      ["EINVAL", create("/g", { kind: "write", offset: 0, length: 1 })],
      ["EINVAL", { kind: "move", from: "/a/f", to: "/g" }, { kind: "remove", from: "/a/f" }],
      ["EINVAL", { kind: "unknown" }],
      ["ECONFLICT", create("/a/f")],
      ["ECONFLICT", create("/link/g")],
      ["ECONFLICT", { kind: "edit", to: "/a", revision: revision() }],
      ["ECONFLICT", { kind: "move", from: "/none", to: "/g" }],
      ["ETIMEDOUT", create("/g"), create("/a/g", upload)],
    ]) {
      expect(await commit(steps), JSON.stringify(steps)).toBe(code);
    }
    expect([await look(), await fsck()]).toEqual([before, []]);
  });

  test("a commit reaches no further than its scope, and takes an upload only once", async () => {
    const { commit, router, chunks, look } = await furnished(shards, {
      prefix: ["a"],
      access: "write",
    });
    const before = await look();
    expect(await commit([{ kind: "move", from: "/a/f", to: "/f" }])).toBe("EACCES");
    expect(await commit([{ kind: "move", from: "/link", to: "/a/link" }])).toBe("EACCES");
    const { blob, slot } = await router.callSlot("stageUpload", 0, {});
    const create = (to) => ({ kind: "create", to, revision: revision({ ...upload, blob, slot }) });
    expect(await commit([create("/a/g")]), "with no chunk").toBe("EINVAL");
    await (await chunks.put({ blob, index: 0 }, slot, bytes(9), new AbortController().signal))
      .stored;
    expect(await commit([create("/a/g"), create("/a/b/g")]), "twice").toBe("ETIMEDOUT");
    expect(await look()).toEqual(before);
    expect(await commit([create("/a/b/g")])).toBe("ok");
  });

  test("random steps are refused or leave a sound volume", async () => {
    const { commit, fsck, fs } = await furnished(shards);
    const { pick, below } = seeded(shards);
    const path = () => times(1 + below(3), () => `/${pick(["a", "b", "f"])}`).join("");
    const step = () => ({
      kind: pick(["mkdir", "mkdir", "move", "move", "create", "edit", "remove"]),
      ...{ from: path(), to: path(), mode: 0o755 },
      revision: revision({ kind: "truncate", size: below(9) }),
    });
    const codes = new Set<string>();
    for (let round = 0; round < 150; round++) {
      await fs.mkdir(path(), { recursive: true }).catch(() => {});
      const steps = times(1 + below(3), step).map((it) =>
        it.kind === "move" && below(4) ? { ...it, revision: undefined } : it,
      );
      codes.add(await commit(steps));
    }
    expect([[...codes].sort(), await fsck()]).toEqual([["ECONFLICT", "EINVAL", "ok"], []]);
  });
});
