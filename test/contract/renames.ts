import { expect, test } from "vitest";
import { bytes, codeOf, expectBytes, MiB, times } from "../support/data.ts";
import type { Begin } from "./begin.ts";

export function renames(begin: Begin) {
  test("a file keeps its bytes, inode, etag and xattrs from directory to directory", async () => {
    const { fs, dir } = await begin();
    let path = `${dir}/f`;
    await fs.writeFile(path, bytes(MiB), { mode: 0o600 });
    await fs.appendFile(path, "tail");
    await fs.setxattr(path, "user.tag", "kept");
    const { ino, etag, mode, mtimeMs } = await fs.stat(path);
    for (const next of times(6, (i) => `${dir}/d${i}`)) {
      await fs.mkdir(next);
      await fs.writeFile(`${next}/f`, "to be replaced");
      await fs.rename(path, `${next}/f`);
      expect(await codeOf(fs.stat(path))).toBe("ENOENT");
      path = `${next}/f`;
    }
    expect(await fs.stat(path)).toMatchObject({ ino, etag, mode, mtimeMs, size: MiB + 4 });
    expectBytes((await fs.readFile(path)).subarray(0, MiB), bytes(MiB));
    expect(await fs.getxattr(path, "user.tag", "utf8")).toBe("kept");
  });

  test("a directory takes its tree along, for clients that knew it and for new ones", async () => {
    const { fs, dir, stranger } = await begin();
    const leaves = times(10, (i) => `x${i % 3}/y${i}`);
    for (const leaf of leaves) {
      await fs.mkdir(`${dir}/a/${leaf}`, { recursive: true });
      await fs.writeFile(`${dir}/a/${leaf}/f`, leaf);
    }
    await fs.mkdir(`${dir}/deep/er/b`, { recursive: true });
    await (await stranger()).rename(`${dir}/a`, `${dir}/deep/er/b`);
    for (const client of [fs, await stranger()]) {
      for (const leaf of leaves) {
        expect(await client.readFile(`${dir}/deep/er/b/${leaf}/f`, "utf8")).toBe(leaf);
        expect(await codeOf(client.stat(`${dir}/a/${leaf}/f`))).toBe("ENOENT");
      }
    }
    await fs.mkdir(`${dir}/a/x0/y0`, { recursive: true });
    expect(await fs.readdir(`${dir}/a/x0/y0`)).toEqual([]);
    await fs.mkdir(`${dir}/deep/er/b/x0/y0/new`);
    expect(await fs.readdir(`${dir}/deep/er/b/x0/y0`)).toEqual(["f", "new"]);
  });

  test("a rename that Linux refuses changes nothing", async () => {
    const { fs, dir } = await begin();
    await fs.mkdir(`${dir}/a/b`, { recursive: true });
    await fs.mkdir(`${dir}/empty`);
    await fs.writeFile(`${dir}/a/b/f`, "");
    const before = await fs.readdir(dir, { recursive: true });
    for (const [from, to, code] of [
      ["none", "x", "ENOENT"],
      ["a", "none/x", "ENOENT"],
      ["a", "a/b/c", "EINVAL"],
      ["a/b", "a", "ENOTEMPTY"],
      ["empty", "a/b", "ENOTEMPTY"],
      ["empty", "a/b/f", "ENOTDIR"],
      ["a/b/f", "empty", "EISDIR"],
      ["a/b/f", "new/", "ENOTDIR"],
      ["a/.", "x", "EBUSY"],
      ["a", "a", "ok"],
      ["a/b/f", "a/../a/b/f", "ok"],
    ]) {
      expect(await codeOf(fs.rename(`${dir}/${from}`, `${dir}/${to}`)), `${from} to ${to}`).toBe(
        code,
      );
    }
    expect(await fs.readdir(dir, { recursive: true })).toEqual(before);
  });
}
