import { expect, test } from "vitest";
import { LIMITS } from "../../protocol/model/limits.ts";
import { bytes, codeOf, expectBytes, KiB, UPLOADED } from "../support/data.ts";
import type { Begin } from "./begin.ts";

export function attributes(begin: Begin) {
  test.each([
    ["file", (fs, path) => fs.writeFile(path, ""), 0o100000, 0o644],
    ["directory", (fs, path) => fs.mkdir(path), 0o40000, 0o755],
  ])("a %s keeps its mode, times and xattrs", async (_, make, type, usualMode) => {
    const { fs, dir, stranger } = await begin();
    const path = `${dir}/x`;
    await make(fs, path);
    expect((await fs.stat(path)).mode).toBe(type | usualMode);
    await fs.chmod(path, "4711");
    await fs.utimes(path, 1.5, new Date("2001-02-03T04:05:06.789Z"));
    await fs.setxattr(path, "user.b", bytes(100));
    await fs.setxattr(path, "user.a", "");
    await fs.rename(path, `${dir}/y`);

    const other = await stranger();
    const stats = await other.stat(`${dir}/y`);
    expect(stats).toMatchObject({ mode: type | 0o4711, atimeMs: 1500 });
    expect(stats.mtime.toISOString()).toBe("2001-02-03T04:05:06.789Z");
    expect((await other.stat(`${dir}/y`, { bigint: true })).atimeNs).toBe(1_500_000_000n);
    expect(await other.listxattr(`${dir}/y`)).toEqual(["user.a", "user.b"]);
    expectBytes(await other.getxattr(`${dir}/y`, "user.b"), bytes(100));
    expect(await other.getxattr(`${dir}/y`, "user.a", "utf8")).toBe("");

    await fs.rm(`${dir}/y`, { recursive: true });
    await make(fs, `${dir}/y`);
    expect(await fs.listxattr(`${dir}/y`)).toEqual([]);
    expect((await fs.stat(`${dir}/y`)).ino).not.toBe(stats.ino);
  });

  test.each([
    ["file", (fs, path) => fs.writeFile(path, "")],
    ["directory", (fs, path) => fs.mkdir(path)],
    ["symlink", (fs, path) => fs.symlink("nowhere", path)],
  ])("a %s keeps its owner, wherever it is moved", async (_, make) => {
    const { fs, dir, stranger } = await begin();
    const other = await stranger();
    let path = `${dir}/x`;
    await make(fs, path);
    expect(await other.lstat(path)).toMatchObject({ uid: 0, gid: 0 });
    await fs.lchown(path, 1000, 2 ** 32 - 2);
    await fs.lchown(path, 1001, -1);
    for (const name of "abcd") {
      await fs.mkdir(`${dir}/${name}`);
      await fs.rename(path, `${dir}/${name}/x`);
      path = `${dir}/${name}/x`;
      expect(await other.lstat(path)).toMatchObject({ uid: 1001, gid: 2 ** 32 - 2 });
    }
    await fs.lchown(path, 2 ** 32 - 1, 0);
    expect(await other.lstat(path, { bigint: true })).toMatchObject({ uid: 1001n, gid: 0n });
  });

  test("chown follows symlinks, survives writes, and clears setuid as Linux does", async () => {
    const { fs, dir } = await begin();
    await fs.writeFile(`${dir}/f`, "");
    await fs.symlink("f", `${dir}/link`);
    await fs.chmod(`${dir}/f`, 0o6755);
    await fs.chown(`${dir}/link`, 7, 8);
    await fs.writeFile(`${dir}/f`, bytes(UPLOADED));
    expect(await fs.stat(`${dir}/f`)).toMatchObject({ uid: 7, gid: 8, mode: 0o100755 });
    expect(await fs.lstat(`${dir}/link`)).toMatchObject({ uid: 0, gid: 0 });

    await using file = await fs.open(`${dir}/f`);
    await file.chmod(0o6644);
    await file.chown(-1, 9);
    expect(await file.stat()).toMatchObject({ uid: 7, gid: 9, mode: 0o102644 });
    expect(await codeOf(fs.chown(dir, -2, 0))).toBe("ERR_OUT_OF_RANGE");
    expect(await codeOf(fs.chown(dir, "root", 0))).toBe("ERR_INVALID_ARG_TYPE");
    expect(await codeOf(fs.chown(`${dir}/none`, 0, 0))).toBe("ENOENT");
  });

  test("a transaction changes a file's owner with its commit, and refuses a directory's", async () => {
    const { fs, dir } = await begin();
    await fs.writeFile(`${dir}/old`, "");
    await fs.chown(`${dir}/old`, 1, 2);
    await fs.transaction(async (tx) => {
      await tx.writeFile(`${dir}/new`, "");
      await tx.chown(`${dir}/new`, 3, 4);
      await tx.chown(`${dir}/old`, 5, -1);
      expect(await tx.stat(`${dir}/old`)).toMatchObject({ uid: 5, gid: 2 });
      expect(await fs.stat(`${dir}/old`)).toMatchObject({ uid: 1, gid: 2 });
      expect(await codeOf(tx.chown(dir, 1, 1))).toBe("ENOTSUP");
    });
    expect(await fs.stat(`${dir}/old`)).toMatchObject({ uid: 5, gid: 2 });
    expect(await fs.stat(`${dir}/new`)).toMatchObject({ uid: 3, gid: 4 });
  });

  test("every write moves mtime and the etag on, and a chmod only ctime", async () => {
    const { fs, dir } = await begin();
    const file = await fs.open(`${dir}/f`, "w");
    let last = await file.stat();
    for (let i = 0; i < 5; i++) {
      await file.write("x", 0);
      const stats = await file.stat();
      expect(stats.mtimeMs).toBeGreaterThan(last.mtimeMs);
      expect(stats.etag).not.toBe(last.etag);
      last = stats;
    }
    await file.chmod(0o600);
    const { etag, mtimeMs, birthtimeMs } = last;
    expect(await file.stat()).toMatchObject({ etag, mtimeMs, birthtimeMs });
    expect((await file.stat()).ctimeMs).toBeGreaterThan(last.ctimeMs);
  });

  test("a directory's mtime follows its names", async () => {
    const { fs, dir } = await begin();
    let last = (await fs.stat(dir)).mtimeMs;
    for (const change of [
      () => fs.writeFile(`${dir}/f`, ""),
      () => fs.mkdir(`${dir}/d`),
      () => fs.rename(`${dir}/f`, `${dir}/d/f`),
      () => fs.rm(`${dir}/d`, { recursive: true }),
    ]) {
      await change();
      const { mtimeMs } = await fs.stat(dir);
      expect(mtimeMs).toBeGreaterThan(last);
      last = mtimeMs;
    }
  });

  test("xattrs fail as on Linux, and within their limits", async () => {
    const { fs, dir } = await begin();
    expect(await codeOf(fs.getxattr(dir, "a"))).toBe("ENODATA");
    expect(await codeOf(fs.removexattr(dir, "a"))).toBe("ENODATA");
    expect(await codeOf(fs.setxattr(dir, "a", "", { only: "replace" }))).toBe("ENODATA");
    expect(await codeOf(fs.setxattr(dir, "n".repeat(256), ""))).toBe("ERANGE");
    expect(await codeOf(fs.setxattr(dir, "a", bytes(LIMITS.xattrValueBytes + 1)))).toBe("E2BIG");
    expect(await codeOf(fs.setxattr(dir, "a", bytes(2 * LIMITS.frameBytes)))).toBe("E2BIG");
    for (const name of "abcd") await fs.setxattr(dir, name, bytes(64 * KiB));
    expect(await codeOf(fs.setxattr(dir, "a", "", { only: "create" }))).toBe("EEXIST");
    expect(await codeOf(fs.setxattr(dir, "e", "x"))).toBe("ENOSPC");
    await fs.removexattr(dir, "a");
    expect(await fs.listxattr(dir)).toEqual(["b", "c", "d"]);
  });

  test("stats and entries have a type, which a program may replace with its own", async () => {
    const { fs, dir } = await begin();
    await fs.writeFile(`${dir}/f`, "");
    for (const result of [
      await fs.stat(`${dir}/f`),
      ...(await fs.readdir(dir, { withFileTypes: true })),
    ]) {
      expect(result.type).toBe("file");
      Object.assign(result, { type: "text/plain" });
      expect([{ ...result }.type, result.isFile()]).toEqual(["text/plain", true]);
    }
  });

  test("access looks for the file, and for an execute bit if asked", async () => {
    const { fs, dir } = await begin();
    await fs.writeFile(`${dir}/f`, "", { mode: 0o400 });
    const { W_OK, X_OK } = fs.constants;
    expect(await codeOf(fs.access(`${dir}/f`, W_OK))).toBe("ok");
    expect(await codeOf(fs.access(`${dir}/f`, X_OK))).toBe("EACCES");
    expect(await codeOf(fs.access(`${dir}/none`))).toBe("ENOENT");
  });

  test("statfs counts what every shard holds", async () => {
    const { fs, dir, stranger } = await begin();
    const used = async () => {
      const { files, ffree, blocks, bfree } = await (await stranger()).statfs("/");
      return { files: files - ffree, blocks: blocks - bfree };
    };
    // What earlier tests removed may still be draining away.
    await expect
      .poll(
        async () => (await used()).files - (await fs.readdir("/", { recursive: true })).length,
        { timeout: 30_000 },
      )
      .toBe(0);
    const before = await used();
    for (const name of "abcdef") {
      await fs.mkdir(`${dir}/${name}`);
      await fs.writeFile(`${dir}/${name}/f`, bytes(4 * KiB));
    }
    expect(await used()).toEqual({ files: before.files + 12, blocks: before.blocks + 6 });
  });
}
