import { expect, test } from "vitest";
import type { GlobOptions } from "../../client-sdk/fs/glob/glob.ts";
import { codeOf, collect } from "../support/data.ts";
import type { Begin } from "./begin.ts";

export function glob(begin: Begin) {
  test("patterns and exclusions match as in Node", async () => {
    const { fs, dir } = await begin();
    const cwd = `${dir}/[x]`;
    await fs.mkdir(`${cwd}/src/lib`, { recursive: true });
    const files = ["a.ts", ".b.ts", "e\u0301.md", "src/c.ts", "src/lib/d.ts"];
    await Promise.all(files.map((name) => fs.writeFile(`${cwd}/${name}`, "")));
    await fs.symlink("..", `${cwd}/src/up`);
    const find = async (pattern: string | string[], options?: Omit<GlobOptions, "withFileTypes">) =>
      (await collect(fs.glob(pattern, { cwd, ...options }))).sort();

    const sources = ["a.ts", "src/c.ts", "src/lib/d.ts"];
    expect(await find(["**/*.ts", "a.*"])).toEqual(sources);
    expect(await find("**/*.ts", { followSymlinks: true })).toEqual(sources);
    expect(await find("{.*,*/,none,\u00e9.*}")).toEqual([".b.ts", "e\u0301.md", "src"]);
    expect(await find("src/up/?.ts")).toEqual(["src/up/a.ts"]);
    expect(await find(`${dir}/*/a.ts`)).toEqual([`${cwd}/a.ts`]);
    expect(await find("../*.ts", { cwd: `${cwd}/src` })).toEqual(["../a.ts"]);
    expect(await find("**/*.ts", { exclude: ["src/*/**", "a.*"] })).toEqual(["src/c.ts"]);
    expect(await find("**/*.ts", { exclude: (p) => p === "lib" })).toEqual(["a.ts", "src/c.ts"]);

    const entries = await collect(fs.glob("*/u*", { cwd, withFileTypes: true }));
    expect(entries).toMatchObject([{ name: "up", parentPath: `${cwd}/src` }]);
    expect(entries[0].isSymbolicLink()).toBe(true);
  });

  test("a pathological pattern is refused, and a failure does not pass for no match", async () => {
    const { fs, dir } = await begin();
    const outcome = (pattern: string) => codeOf(collect(fs.glob(pattern, { cwd: dir })));
    for (const pattern of ["{a,b}".repeat(40), "{1..999999999}", "**/../a/b/".repeat(40)]) {
      expect(await outcome(pattern), pattern).toBe("ERR_INVALID_ARG_VALUE");
    }
    await fs.close();
    expect(await outcome("*")).toBe("EBADF");
  });
}
