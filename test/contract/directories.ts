import { expect, test } from "vitest";
import { LIMITS } from "../../protocol/model/limits.ts";
import { codeOf, collect, times } from "../support/data.ts";
import type { Begin } from "./begin.ts";

export function directories(begin: Begin) {
  test("mkdir makes one level, or all of them, and names the first", async () => {
    const { fs, dir } = await begin();
    expect(await codeOf(fs.mkdir(`${dir}/a/b`))).toBe("ENOENT");
    expect(await fs.mkdir(`${dir}/a/b/c`, { recursive: true })).toBe(`${dir}/a`);
    expect(await fs.mkdir(`${dir}/a/b/c`, { recursive: true })).toBeUndefined();
    expect(await fs.mkdir("/", { recursive: true })).toBeUndefined();
    expect(await codeOf(fs.mkdir(`${dir}/a/b`))).toBe("EEXIST");
    await fs.writeFile(`${dir}/f`, "");
    expect(await codeOf(fs.mkdir(`${dir}/f`, { recursive: true }))).toBe("EEXIST");
    expect(await codeOf(fs.mkdir(`${dir}/f/x/y`, { recursive: true }))).toBe("ENOTDIR");
  });

  test("readdir gives names, types, or a whole tree", async () => {
    const { fs, dir } = await begin();
    await fs.mkdir(`${dir}/d/e`, { recursive: true });
    await fs.writeFile(`${dir}/d/e/f`, "");
    await fs.symlink("d", `${dir}/link`);
    expect(await fs.readdir(dir)).toEqual(["d", "link"]);
    expect(await fs.readdir(dir, { recursive: true })).toEqual(["d", "link", "d/e", "d/e/f"]);
    const entries = await fs.readdir(dir, { withFileTypes: true, recursive: true });
    expect(entries.map((e) => [e.parentPath, e.name, e.isDirectory(), e.isSymbolicLink()])).toEqual(
      [
        [dir, "d", true, false],
        [dir, "link", false, true],
        [`${dir}/d`, "e", true, false],
        [`${dir}/d/e`, "f", false, false],
      ],
    );
    expect(await codeOf(fs.readdir(`${dir}/d/e/f`))).toBe("ENOTDIR");
  });

  test("a listing of several pages is whole, and follows its directory through a rename", async () => {
    const { fs, dir } = await begin();
    const names = times(2 * LIMITS.listPageEntries + 1, (i) => `é${i}`).sort();
    await fs.mkdir(`${dir}/d`);
    await Promise.all(names.map((name) => fs.writeFile(`${dir}/d/${name}`, "")));
    expect(await fs.readdir(`${dir}/d`)).toEqual(names);

    const opened = await fs.opendir(`${dir}/d`);
    const doomed = await fs.opendir(`${dir}/d`);
    await fs.rename(`${dir}/d`, `${dir}/moved`);
    expect((await collect(opened)).map(({ name }) => name)).toEqual(names);
    expect(await codeOf(opened.read())).toBe("ERR_DIR_CLOSED");
    await fs.rm(`${dir}/moved`, { recursive: true });
    expect(await codeOf(collect(doomed))).toBe("ENOENT");
  });

  test("rmdir, unlink and rm each keep to their kind", async () => {
    const { fs, dir } = await begin();
    await fs.mkdir(`${dir}/d`);
    await fs.writeFile(`${dir}/d/f`, "");
    expect(await codeOf(fs.rmdir(`${dir}/d`))).toBe("ENOTEMPTY");
    expect(await codeOf(fs.rmdir(`${dir}/d/f`))).toBe("ENOTDIR");
    expect(await codeOf(fs.unlink(`${dir}/d`))).toBe("EISDIR");
    expect(await codeOf(fs.rm(`${dir}/d`))).toBe("ERR_FS_EISDIR");
    expect(await codeOf(fs.rm(`${dir}/none`))).toBe("ENOENT");
    expect(await codeOf(fs.rm("/", { recursive: true }))).toBe("EBUSY");
    await fs.rm(`${dir}/none`, { force: true });
    await fs.rm(`${dir}/d/f`);
    await fs.rmdir(`${dir}/d`);
    expect(await fs.readdir(dir)).toEqual([]);
  });

  test("nothing of a removed tree shows in a new one of the same names", async () => {
    const { fs, dir, stranger } = await begin();
    const leaves = times(12, (i) => `${dir}/tree/${i % 3}/${i}`);
    for (const leaf of leaves) {
      await fs.mkdir(leaf, { recursive: true });
      await fs.writeFile(`${leaf}/f`, "old");
    }
    await (await stranger()).rm(`${dir}/tree`, { recursive: true });
    for (const leaf of leaves) expect(await codeOf(fs.stat(`${leaf}/f`))).toBe("ENOENT");
    for (const leaf of leaves) {
      await fs.mkdir(leaf, { recursive: true });
      expect(await fs.readdir(leaf)).toEqual([]);
    }
  });

  test("mkdtemp makes a private directory with a new name each time", async () => {
    const { fs, dir } = await begin();
    const made = await Promise.all(times(3, () => fs.mkdtemp(`${dir}/tmp-`)));
    expect(new Set(made).size).toBe(3);
    expect(made[0]).toMatch(new RegExp(`^${dir}/tmp-[A-Za-z0-9]{6}$`));
    expect((await fs.stat(made[0])).mode).toBe(0o40700);
  });

  test("rm removes nothing on a switch that is no boolean, or an etag that is not current", async () => {
    const { fs, dir } = await begin();
    const file = `${dir}/f`;
    await fs.writeFile(file, "");
    const { etag } = await fs.stat(file);
    expect(await codeOf(fs.rm(dir, { recursive: "false" } as object))).toBe("ERR_INVALID_ARG_TYPE");
    expect(await codeOf(fs.rm(dir, { recursive: true, ifMatch: etag }))).toBe(
      "ERR_INVALID_ARG_VALUE",
    );
    expect(await codeOf(fs.rm(`${dir}/..`, { recursive: true }))).toBe("EBUSY");
    expect(await codeOf(fs.rm(file, { ifMatch: "another" }))).toBe("EPRECONDITION");
    await fs.rm(file, { ifMatch: etag });
    expect(await fs.readdir(dir)).toEqual([]);
  });

  test("a disposable directory goes with all that is in it, and may go twice", async () => {
    const { fs, dir } = await begin();
    const made = await fs.mkdtempDisposable(`${dir}/job-`);
    await fs.writeFile(`${made.path}/f`, "f");
    expect(await fs.readdir(dir)).toEqual([expect.stringMatching(/^job-\w{6}$/)]);
    await made[Symbol.asyncDispose]();
    expect(await fs.readdir(dir)).toEqual([]);
    await made.remove();
  });
}
