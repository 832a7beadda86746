import { expect, test } from "vitest";
import { LIMITS } from "../../protocol/model/limits.ts";
import { codeOf, collect, times } from "../support/data.ts";
import type { Begin } from "./begin.ts";

const FILES = ["a.ts", "e\u0301/b.md", "src/c.ts", "src/lib/d.ts", "src/lib/deep/e.ts"];

export function walks(begin: Begin) {
  async function plant() {
    const { fs, dir, stranger } = await begin();
    for (const below of ["e\u0301", "empty", "src/lib/deep"]) {
      await fs.mkdir(`${dir}/${below}`, { recursive: true });
    }
    await Promise.all(FILES.map((below) => fs.writeFile(`${dir}/${below}`, "12345")));
    await fs.symlink("..", `${dir}/src/up`);
    const find = async (options?: object, top = dir) =>
      (await collect(fs.walk(top, options))).map(({ path }) => path.slice(dir.length + 1)).sort();
    return { fs, dir, stranger, find };
  }

  test("walk gives all that is below a directory as lstat does, parents first", async () => {
    const { fs, dir, stranger, find } = await plant();
    await fs.utimes(`${dir}/src/lib`, 1, 2);
    const entries = await collect((await stranger()).walk(dir));
    const seen = [dir];
    for (const entry of entries) {
      const { type, size, mtimeMs } = await fs.lstat(entry.path);
      expect(entry).toEqual({ path: entry.path, type, size, mtimeMs });
      expect(seen).toContain(entry.path.replace(/\/[^/]*$/, ""));
      seen.push(entry.path);
    }
    const others = ["e\u0301", "empty", "src", "src/lib", "src/lib/deep", "src/up"];
    expect(await find()).toEqual([...FILES, ...others].sort());

    expect(await find({}, `${dir}/./src//lib/deep/`)).toEqual(["src/lib/deep/e.ts"]);
    expect(await find({ depth: 1 }, `${dir}/src/up`)).toContain("src/up/a.ts");
    expect(await find({ depth: 1 }, `${dir}/src/up/src/..`)).toContain("a.ts");
    expect(await codeOf(find({}, `${dir}/a.ts`))).toBe("ENOTDIR");
    expect(await codeOf(find({}, ""))).toBe("ENOENT");
    await expect(find({}, `${dir}/none`)).rejects.toThrow(`scandir '${dir}/none'`);
  });

  test("walk stops at a depth, and leaves out what globs or a test exclude", async () => {
    const { dir, find } = await plant();
    expect(await find({ depth: 0 })).toEqual([]);
    expect(await find({ depth: 1 })).toEqual(["a.ts", "empty", "e\u0301", "src"]);
    const rest = ["a.ts", "src", "src/c.ts", "src/up"];
    expect(await find({ exclude: ["lib", "{empty,\u00e9}"] })).toEqual(rest);
    expect(await find({ exclude: ["src/*/", "e*/", "?"] })).toEqual(rest);
    const exclude = async ({ path, type }) =>
      type === "directory" ? path !== `${dir}/src` : path.endsWith("c.ts");
    expect(await find({ exclude })).toEqual(["a.ts", "src", "src/up"]);

    expect(await codeOf(find({ depth: -1 }))).toBe("ERR_OUT_OF_RANGE");
    expect(await codeOf(find({ exclude: [1] }))).toBe("ERR_INVALID_ARG_TYPE");
    expect(await codeOf(find({ exclude: "{a,b}".repeat(11) }))).toBe("ERR_INVALID_ARG_VALUE");
    expect(await codeOf(find({ signal: AbortSignal.abort() }))).toBe("ABORT_ERR");
  });

  test("du adds up files and directories, and takes a file too", async () => {
    const { fs, dir } = await plant();
    await fs.truncate(`${dir}/a.ts`, 2 ** 40);
    expect(await fs.du(dir)).toEqual({ bytes: 2 ** 40 + 20, files: 5, directories: 5 });
    expect(await fs.du(`${dir}/empty`)).toEqual({ bytes: 0, files: 0, directories: 0 });
    expect(await fs.du(`${dir}/src/c.ts`)).toEqual({ bytes: 5, files: 1, directories: 0 });
    expect(await codeOf(fs.du(`${dir}/src/c.ts/x`))).toBe("ENOTDIR");
    expect(await codeOf(fs.du(`${dir}/none`))).toBe("ENOENT");
  });

  test("a walk finds what was moved in, and a transaction's own changes", async () => {
    const { fs, dir, find } = await plant();
    await fs.rename(`${dir}/src/lib`, `${dir}/empty/moved`);
    const moved = ["moved", "moved/d.ts", "moved/deep", "moved/deep/e.ts"];
    expect(await find({}, `${dir}/empty`)).toEqual(moved.map((below) => `empty/${below}`));
    await fs.transaction(async (tx) => {
      await tx.writeFile(`${dir}/empty/moved/new`, "1");
      expect(await tx.du(`${dir}/empty`)).toEqual({ bytes: 11, files: 3, directories: 2 });
      const entries = await collect(tx.walk(`${dir}/empty`, { depth: 2, exclude: "*.ts" }));
      const paths = entries.map(({ path }) => path.slice(`${dir}/empty/`.length));
      expect(paths.sort()).toEqual(["moved", "moved/deep", "moved/new"]);
    });
  });

  test("a directory of several pages is walked whole, with what comes after it", async () => {
    const { fs, dir } = await begin();
    const names = times(LIMITS.scanPageEntries + 50, (i) => `big/f${i}`).sort();
    for (const below of ["big/a", "big/z", "last"]) {
      await fs.mkdir(`${dir}/${below}`, { recursive: true });
    }
    const deep = ["big/a/x", "big/z/x"];
    await Promise.all([...names, ...deep].map((name) => fs.writeFile(`${dir}/${name}`, "1")));
    const all = ["big", "last", "big/a", ...names, "big/z", ...deep];
    expect(await fs.readdir(dir, { recursive: true })).toEqual(all);
    expect((await collect(fs.walk(dir))).length).toBe(all.length);
    const files = names.length + deep.length;
    expect(await fs.du(dir)).toEqual({ bytes: files, files, directories: 4 });
  });
}
