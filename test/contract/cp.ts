import { expect, test } from "vitest";
import type { Progress } from "../../client-sdk/data/download.ts";
import { bytes, codeOf, expectBytes, times, UPLOADED } from "../support/data.ts";
import { plant, survey } from "../support/planting.ts";
import type { Begin } from "./begin.ts";

const recursive = true;

export function cp(begin: Begin) {
  test("a tree is copied with its modes, times and links, less what is filtered out", async () => {
    const { fs, dir } = await begin();
    await fs.mkdir(`${dir}/a/sub/skipped`, { recursive, mode: 0o700 });
    await Promise.all(times(20, (i) => fs.writeFile(`${dir}/a/sub/${i}`, "x")));
    await fs.writeFile(`${dir}/a/big`, bytes(UPLOADED), { mode: 0o600 });
    await fs.utimes(`${dir}/a/big`, 1, 2);
    await fs.symlink("big", `${dir}/a/link`);

    const reports: Progress[] = [];
    await fs.cp(`${dir}/a`, `${dir}/new/b`, {
      recursive,
      preserveTimestamps: true,
      filter: async (source) => source !== `${dir}/a/sub/skipped`,
      onProgress: (progress) => reports.push(progress),
    });
    expect(reports.at(-1)).toEqual({ loaded: UPLOADED + 20, total: undefined });
    expect(await fs.readdir(`${dir}/new/b/sub`)).toHaveLength(20);
    expectBytes(await fs.readFile(`${dir}/new/b/big`), bytes(UPLOADED));
    expect(await fs.stat(`${dir}/new/b/big`)).toMatchObject({ mode: 0o100600, mtimeMs: 2000 });
    expect(await fs.stat(`${dir}/new/b/sub`)).toMatchObject({ mode: 0o40700 });
    expect(await fs.readlink(`${dir}/new/b/link`)).toBe(`${dir}/a/big`);
    await fs.cp(`${dir}/a/link`, `${dir}/new/b/link`, { verbatimSymlinks: true });
    expect(await fs.readlink(`${dir}/new/b/link`)).toBe("big");
  });

  test("a tree is merged into one that is there, and names keep their spelling", async () => {
    const { fs, dir } = await begin();
    const spelt = "e\u0301";
    const tree = { "old/f": "new", [`old/${spelt}/deep/g`]: "g", "new/sub/h": "h", empty: null };
    await plant(fs, `${dir}/a`, tree);
    await plant(fs, `${dir}/b`, { "old/f": "old", "old/kept": "kept" });
    await fs.symlink("b", `${dir}/link`);
    await fs.cp(`${dir}/a`, `${dir}/b/`, { recursive });
    expect(await survey(fs, `${dir}/b`)).toEqual({ ...tree, "old/kept": "kept" });

    await fs.cp(`${dir}/a/`, `${dir}/link/through`, { recursive });
    expect(await survey(fs, `${dir}/b/through`)).toEqual(tree);
    await fs.cp(`${dir}/link`, `${dir}/followed`, { recursive, dereference: true });
    expect(await survey(fs, `${dir}/followed`)).toEqual(await survey(fs, `${dir}/b`));

    await plant(fs, `${dir}/c`, { "new/sub": "a file" });
    const refusal = { code: "ERR_FS_CP_DIR_TO_NON_DIR", path: `${dir}/c/new/sub` };
    await expect(fs.cp(`${dir}/a`, `${dir}/c`, { recursive })).rejects.toMatchObject(refusal);
  });

  test("what is in the way is replaced in one step, or not at all", async () => {
    const { fs, dir } = await begin();
    const [source, old, link] = [`${dir}/source`, `${dir}/old`, `${dir}/link`];
    await fs.writeFile(source, "new");
    await fs.writeFile(old, "old");
    await fs.symlink("old", link);
    const failing = { mode: fs.constants.COPYFILE_FICLONE_FORCE };
    expect(await codeOf(fs.cp(source, old, failing))).toBe("ENOTSUP");
    expect(await codeOf(fs.cp(source, link, failing))).toBe("ENOTSUP");
    await fs.cp(source, old, { force: false });
    const strict = { force: false, errorOnExist: true };
    expect(await codeOf(fs.cp(source, old, strict))).toBe("ERR_FS_CP_EEXIST");

    await fs.cp(source, link);
    expect((await fs.lstat(link)).isFile()).toBe(true);
    expect(await fs.readFile(old, "utf8")).toBe("old");
    const { ino } = await fs.stat(old);
    await fs.cp(source, old);
    expect([await fs.readFile(old, "utf8"), (await fs.stat(old)).ino]).toEqual(["new", ino]);
    expect(await fs.readdir(dir)).toEqual(["link", "old", "source"]);
  });

  test("a copy that makes no sense, or would never end, is refused", async () => {
    const { fs, dir } = await begin();
    const [a, file] = [`${dir}/a`, `${dir}/file`];
    await fs.mkdir(`${a}/sub`, { recursive });
    await fs.writeFile(file, "");
    await fs.symlink("a/sub", `${dir}/inside`);
    expect(await codeOf(fs.cp(a, `${dir}/b`))).toBe("ERR_FS_EISDIR");
    expect(await codeOf(fs.cp(a, file, { recursive }))).toBe("ERR_FS_CP_DIR_TO_NON_DIR");
    expect(await codeOf(fs.cp(file, a))).toBe("ERR_FS_CP_NON_DIR_TO_DIR");
    expect(await codeOf(fs.cp(file, file))).toBe("ERR_FS_CP_EINVAL");
    expect(await codeOf(fs.cp(a, `${dir}/inside/x/y`, { recursive }))).toBe("ERR_FS_CP_EINVAL");
    expect(await fs.readdir(`${a}/sub`)).toEqual([]);

    const following = { recursive, dereference: true };
    await fs.symlink("..", `${a}/sub/link`);
    expect(await codeOf(fs.cp(a, `${dir}/b`, following))).toBe("ELOOP");
    await fs.unlink(`${a}/sub/link`);
    await fs.symlink(`${dir}/c`, `${a}/sub/link`);
    expect(await codeOf(fs.cp(a, `${dir}/c`, following))).toBe("ERR_FS_CP_EINVAL");
  });

  test("an abort stops the copy", async () => {
    const { fs, dir, stranger } = await begin();
    await fs.mkdir(`${dir}/a`);
    await fs.writeFile(`${dir}/a/f`, "");
    const controller = new AbortController();
    const filter = (source: string) => {
      if (source.endsWith("/f")) controller.abort();
      return true;
    };
    const options = { recursive, filter, signal: controller.signal };
    expect(await codeOf(fs.cp(`${dir}/a`, `${dir}/b`, options))).toBe("ABORT_ERR");
    await fs.close();
    expect(await (await stranger()).readdir(`${dir}/b`)).toEqual([]);
  });
}
