import { abortAllDurableObjects } from "cloudflare:test";
import { env } from "cloudflare:workers";
import { describe, expect, test } from "vitest";
import { FileSystem } from "../../client-sdk/fs/file-system.ts";
import { LIMITS, MINUTE } from "../../protocol/model/limits.ts";
import { WHOLE_VOLUME } from "../../protocol/model/scope.ts";
import { VolumeLink } from "../../src/volumes/link.ts";
import { openSession } from "../../src/volumes/session.ts";
import { bytes, codeOf, MiB, times } from "../support/data.ts";
import { newVolume } from "./support.ts";

describe.each([1, 8])("reservations on %i shards", (shards) => {
  async function begin() {
    const volume = await newVolume(shards);
    await volume.fs.mkdir("/a/b/c", { recursive: true });
    await volume.fs.writeFile("/a/b/c/f", "kept");
    const sessionOf = (tokens) =>
      openSession(new VolumeLink(env, volume.name, WHOLE_VOLUME), tokens);
    const { router } = await sessionOf([]);
    const usual = { create: "missing", shared: false, deep: false, owner: "", seconds: 600 };
    return {
      ...volume,
      router,
      holding: async (...tokens) => new FileSystem(await sessionOf(tokens)),
      reserve: (path, token, more = {}) =>
        codeOf(router.call("reserve", path, { ...usual, token, ...more })),
    };
  }

  test("one on a file stops every way of changing it, through a restart", async () => {
    const { fs, reserve, holding } = await begin();
    const path = "/a/b/c/f";
    const handle = await fs.open(path, "r+");
    await fs.writeFile("/other", "");
    await fs.symlink(path, "/link");
    await reserve(path, "t");
    await abortAllDurableObjects();
    const attempts = [
      () => fs.writeFile(path, "x"),
      () => fs.writeFile(path, bytes(MiB)),
      () => fs.appendFile("/link", "x"),
      () => handle.write("x"),
      () => fs.truncate(path),
      () => fs.chmod(path, 0o600),
      () => fs.setxattr(path, "user.a", ""),
      () => fs.unlink(path),
      () => fs.rename(path, "/g"),
      () => fs.rename("/other", path),
      () => fs.rename("/a", "/z"),
      () => fs.rm("/a", { recursive: true }),
    ];
    for (const attempt of attempts) expect(await codeOf(attempt()), String(attempt)).toBe("EBUSY");
    expect(await fs.readFile(path, "utf8")).toBe("kept");
    expect(await codeOf(fs.writeFile(`${path}2`, ""))).toBe("ok");
    expect(await codeOf((await holding("t")).writeFile(path, "x"))).toBe("ok");
  });

  test("one on a directory guards its names, and a deep one all below it", async () => {
    const { fs, reserve, router } = await begin();
    await reserve("/a", "flat");
    expect(await codeOf(fs.mkdir("/a/new"))).toBe("EBUSY");
    expect(await codeOf(fs.writeFile("/a/b/c/f", "x"))).toBe("ok");
    await router.call("renew", "/a", { token: "flat", seconds: 0 });
    expect(await reserve("/", "deep", { deep: true })).toBe("ok");
    expect(await codeOf(fs.writeFile("/a/b/c/f", "x"))).toBe("EBUSY");
    expect(await reserve("/a/b/c/new", "inner")).toBe("EBUSY");
    expect(await fs.readdir("/a/b/c")).toEqual(["f"]);
  });

  test("only shared ones overlap, up to a limit", async () => {
    const { reserve } = await begin();
    expect(await reserve("/a/b/c/f", "one", { shared: true })).toBe("ok");
    expect(await reserve("/a", "two", { deep: true })).toBe("EBUSY");
    const more = times(LIMITS.reservationsPerPath, (n) =>
      reserve("/a/b/c/f", `t${n}`, { shared: true }),
    );
    expect((await Promise.all(more)).filter((code) => code !== "ok")).toEqual(["ENOSPC"]);
    expect(await reserve("/a", "three", { deep: true, shared: true })).toBe("ok");
  });

  test("they end with their names, on every shard", async () => {
    const { fs, reserve, holding, sql } = await begin();
    await fs.mkdir("/empty");
    await Promise.all([reserve("/empty", "e"), reserve("/a/b", "b"), reserve("/a/b/c/f", "f")]);
    const holder = await holding("e", "b", "f");
    await holder.rmdir("/empty");
    await holder.rename("/a", "/z");
    expect(await sql("SELECT * FROM reservations")).toEqual([]);
  });

  test("one lapses unless it is renewed, and leaves no row", async () => {
    const { fs, reserve, router, pass, sql } = await begin();
    await reserve("/a", "t", { deep: true });
    await pass(9 * MINUTE);
    await router.call("renew", "/a", { token: "t", seconds: 600 });
    await pass(9 * MINUTE);
    expect(await codeOf(fs.unlink("/a/b/c/f"))).toBe("EBUSY");
    await pass(3 * MINUTE);
    expect(await codeOf(router.call("renew", "/a", { token: "t", seconds: 1 }))).toBe("ENOLCK");
    expect(await codeOf(fs.unlink("/a/b/c/f"))).toBe("ok");
    expect(await sql("SELECT * FROM reservations")).toEqual([]);
  });

  test("a rename can be told to replace nothing, or anything", async () => {
    const { fs, router, fsck } = await begin();
    await fs.writeFile("/g", "new");
    expect(await codeOf(router.rename("/g", "/a/b/c/f", { replace: "nothing" }))).toBe("EEXIST");
    expect(await codeOf(router.rename("/g", "/h", { ifMatch: "old" }))).toBe("EPRECONDITION");
    await router.rename("/g", "/a/b", { replace: "anything" });
    expect(await fs.readFile("/a/b", "utf8")).toBe("new");
    expect(await fsck()).toEqual([]);
  });
});
