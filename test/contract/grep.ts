import { expect, test } from "vitest";
import { LIMITS } from "../../protocol/model/limits.ts";
import { codeOf, collect, KiB, MiB, times } from "../support/data.ts";
import type { Begin } from "./begin.ts";

/** Lines that match nothing, and that are too many for a shard to store. */
const PADDING = "padding\n".repeat(LIMITS.inlineWriteBytes / 8);

export function grep(begin: Begin) {
  async function plant(files: Record<string, string | Uint8Array>) {
    const { fs, dir } = await begin();
    for (const [below, data] of Object.entries(files)) {
      await fs.mkdir(`${dir}/${below}`.replace(/\/[^/]*$/, ""), { recursive: true });
      await fs.writeFile(`${dir}/${below}`, data);
    }
    /** As `grep -rn` prints them. */
    const find = async (pattern: string, options?: object, top = dir) =>
      (await collect(fs.grep(pattern, top, options))).map(({ path, line, text, isContext }) =>
        [path.slice(dir.length + 1), line, text].join(isContext ? "-" : ":"),
      );
    return { fs, dir, find };
  }

  test.for([
    ["in the shard", ""],
    ["in the Worker", PADDING],
  ])("lines are found %s, with case, context and limits", async ([, padding]) => {
    const { fs, dir, find } = await plant({
      a: `one\nTwo\r\n\nf(x)\nn\u00e9\nsix\ntwo\n${padding}two`,
      "d/b": `two\nthree\n${padding}`,
    });
    const last = `a:${8 + padding.length / 8}:two`;
    expect(await collect(fs.grep("^o", dir))).toStrictEqual([
      { path: `${dir}/a`, line: 1, text: "one" },
    ]);
    expect(await find("two$")).toEqual(["a:7:two", last, "d/b:1:two"]);
    expect(await find("TWO", { ignoreCase: true, limit: 1 })).toEqual(["a:2:Two\r"]);
    expect(await find("^$|^n.$")).toEqual(["a:3:", "a:5:n\u00e9"]);
    expect(await find("\\u00c9", { ignoreCase: true })).toEqual(["a:5:n\u00e9"]);
    expect(await find("f(x", { fixedStrings: true })).toEqual(["a:4:f(x)"]);
    expect(await find("two", { limitPerFile: 1 })).toEqual(["a:7:two", "d/b:1:two"]);
    expect(await find("two", { limit: 0 })).toEqual([]);

    const around = ["a-3-", "a:4:f(x)", "a-5-n\u00e9", "a:6:six", "a-7-two"];
    expect(await find("x", { context: 1 })).toEqual(around);
    expect(await find("x", { context: 3, before: 0, limit: 1 })).toEqual([
      ...["a:4:f(x)", "a-5-n\u00e9", "a-6-six", "a-7-two"],
    ]);
    expect(await find("six|^t", { limitPerFile: 1, limit: 2, after: 1 })).toEqual([
      ...["a:6:six", "a-7-two", "d/b:1:two", "d/b-2-three"],
    ]);
  });

  test("globs choose the files, a symlink is not followed, and a file can be named", async () => {
    const names = ["a.ts", "b.md", "lib/c.ts", "src/.d.ts", "src/lib/e.ts"];
    const { fs, dir, find } = await plant(Object.fromEntries(names.map((name) => [name, "x"])));
    await fs.symlink("a.ts", `${dir}/link.ts`);
    await fs.symlink("src", `${dir}/x`);
    const files = async (options: object, top = dir) =>
      (await find("x", options, top)).map((line) => line.split(":")[0]);
    expect(await files({})).toEqual(names);
    expect(await files({ include: "*.ts", exclude: "lib" })).toEqual(["a.ts", "src/.d.ts"]);
    expect(await files({ include: ["*.{md,txt}", "src/**/[d-f].ts"] })).toEqual([
      ...["b.md", "src/lib/e.ts"],
    ]);
    expect(await files({ exclude: ["/lib", "[!e]*.*"] })).toEqual(["src/lib/e.ts"]);
    expect(await files({}, `${dir}/link.ts`)).toEqual(["link.ts"]);
    expect(await codeOf(files({}, `${dir}/a.ts/x`))).toBe("ENOTDIR");
    expect(await codeOf(files({}, `${dir}/none`))).toBe("ENOENT");
  });

  test("binary files are skipped, and bytes that are no UTF-8 are replaced", async () => {
    const { fs, dir, find } = await plant({
      binary: "hit\n\0",
      large: `hit\n\0${PADDING}`,
      late: `hit\n${PADDING}hit\0\nhit\n`,
      latin: Uint8Array.of(0x68, 0x69, 0x74, 0xe9),
      sparse: "hit\n",
    });
    await fs.truncate(`${dir}/sparse`, 2 ** 40);
    expect(await find("hit")).toEqual(["late:1:hit", "latin:1:hit\ufffd"]);
  });

  test("a file with more matches than a reply holds gives each once", async () => {
    const lines = times(30_000, (i) => (i % 5 === 4 ? "x" : String(i % 5)));
    const { find } = await plant({ f: lines.join("\n") });
    const expected = lines.flatMap((text, i) =>
      text === "1" || i === 0 ? [] : [["f", i + 1, text].join(text === "x" ? ":" : "-")],
    );
    expect((await find("x", { before: 2, after: 1 })).join()).toBe(expected.join());
  });

  test("a very long line is searched to its end, and given in part", async () => {
    const half = "\u00e9".repeat(LIMITS.grepLineBytes / 2 - 1);
    const { fs, dir } = await plant({ f: `<${half}middle${half}${"b".repeat(100 * KiB)}>\nlast` });
    const found = async (pattern: string) =>
      (await collect(fs.grep(pattern, dir))).map(({ line, text, isCut }) => {
        expect(text.length).toBeLessThanOrEqual(MiB);
        expect(new RegExp(pattern).test(text)).toBe(true);
        return [line, isCut];
      });
    for (const pattern of ["^<", "middle", ">$", "\u00e9"]) {
      expect(await found(pattern), pattern).toEqual([[1, true]]);
    }
    expect(await found("^[^<l]|[^>t]$|\ufffd|last")).toEqual([[2, undefined]]);
  });

  test("a live file and one that was appended to are searched as far as they go", async () => {
    const { fs, dir, find } = await plant({ log: "a\n".repeat(20_000) });
    await fs.appendFile(`${dir}/log`, "hi");
    await fs.appendFile(`${dir}/log`, "t\n");
    const writer = fs.writeStream(`${dir}/live`, { live: true }).getWriter();
    await writer.write("hit");
    await expect.poll(() => find("hit")).toEqual(["live:1:hit", "log:20001:hit"]);
    await writer.close();
  });

  test("counts side by side, hyphens in text and surrogate pairs are ordinary", async () => {
    const uuid = "123e4567-e89b-12d3-a456-426614174000";
    const words = "\u043a\u0442\u043e-\u0442\u043e ".repeat(21);
    const { find } = await plant({ f: `${uuid}\n${words}\n\u{1f600}` });
    const groups = [8, 4, 4, 4, 12].map((count) => `([0-9a-f]){${count}}`).join("-");
    expect(await find(groups)).toEqual([`f:1:${uuid}`]);
    expect(await find(words, { fixedStrings: true, ignoreCase: true })).toEqual([`f:2:${words}`]);
    expect(await find("^\\ud83d\\ude00$")).toEqual(["f:3:\u{1f600}"]);
  });

  test("a glob takes escapes, and refuses those that it would misread", async () => {
    const { find } = await plant({ "[id].ts": "hit", "i.ts": "hit", "a*": "hit", ab: "hit" });
    expect(await find("hit", { include: "\\[id\\]\\.ts" })).toEqual(["[id].ts:1:hit"]);
    expect(await find("hit", { include: "a\\*" })).toEqual(["a*:1:hit"]);
    for (const include of ["src\\main.ts", "\\{a,b}", "a\\", "[[:upper:]]*", "[\\]]"]) {
      expect(await codeOf(find("hit", { include })), include).toBe("ERR_INVALID_ARG_VALUE");
    }
  });

  test("a file that loses its path halfway is an error, and not a short result", async () => {
    const { fs, dir } = await plant({ log: `${"hit ".repeat(25)}\n`.repeat(20_000) });
    const lines = fs.grep("hit", dir);
    await lines.next();
    await fs.rename(`${dir}/log`, `${dir}/log.1`);
    expect(await codeOf(collect(lines))).toBe("ESTALE");
  });

  test("a bad pattern is refused by its fault, and no pattern makes it backtrack", async () => {
    const { fs, dir, find } = await plant({ f: `${"a".repeat(5000)}!` });
    await fs.mkdir(`${dir}/empty`);
    for (const [pattern, fault] of [
      ["(a", "missing closing ): `(a`"],
      ["[z-a]", "invalid character class range: `z-a`"],
      ["a(?=b)", "no lookaround"],
      ["(a)\\1", "no backreferences"],
      [`(${"abc".repeat(1000)}){1000}`, "too complex"],
      ["[ab]{1000}".repeat(6), "too complex"],
    ]) {
      for (const top of [`${dir}/empty`, `${dir}/f`]) {
        const error = await find(pattern, { ignoreCase: true }, top).catch((error) => error);
        expect(error).toMatchObject({ code: "EINVAL", message: expect.stringContaining(fault) });
      }
    }
    expect(await find("^(a+)+$")).toEqual([]);
    expect(await codeOf(find("a".repeat(5000)))).toBe("ERR_INVALID_ARG_VALUE");
    expect(await codeOf(find(/a/ as never))).toBe("ERR_INVALID_ARG_TYPE");
    expect(await codeOf(find("a", { context: -1 }))).toBe("ERR_OUT_OF_RANGE");
    expect(await codeOf(fs.transaction((tx) => collect(tx.grep("a", dir))))).toBe("ENOTSUP");
  });
}
