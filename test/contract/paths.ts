import { expect, test } from "vitest";
import { bytes, codeOf, MiB } from "../support/data.ts";
import type { Begin } from "./begin.ts";

const AWKWARD_NAMES = [
  ...[" ", "...", "-rf", "a b", "a%2Fb", "a\\b", "a\nb", "\x01\x7f", "?#&+;", "\ufeff", "\uffff"],
  ...[
    "'; DROP TABLE entries; --",
    "<img onerror=x>",
    "__proto__",
    "😀",
    "שלום",
    "A",
    "a",
    "%",
    "_",
  ],
  "n".repeat(255),
  "é".repeat(127),
];

export function paths(begin: Begin) {
  test("any name but one with a slash or a NUL is kept as written", async () => {
    const { fs, dir } = await begin();
    await Promise.all(
      AWKWARD_NAMES.map(async (name) => {
        await fs.mkdir(`${dir}/${name}`);
        await fs.writeFile(`${dir}/${name}/${name}`, name);
        expect(await fs.readdir(`${dir}/${name}`)).toEqual([name]);
        expect(await fs.readFile(`${dir}/${name}/${name}`, "utf8")).toBe(name);
      }),
    );
    expect((await fs.readdir(dir)).sort()).toEqual(AWKWARD_NAMES.toSorted());
  });

  test("spellings that differ only in normalisation are one name, listed as first written", async () => {
    const { fs, dir } = await begin();
    const [composed, decomposed] = ["caf\u00e9", "cafe\u0301"];
    await fs.mkdir(`${dir}/${decomposed}`);
    await fs.writeFile(`${dir}/${composed}/${decomposed}`, "one");
    await fs.writeFile(`${dir}/${decomposed}/${composed}`, "two");
    expect(await fs.readdir(dir, { recursive: true })).toEqual([
      decomposed,
      `${decomposed}/${decomposed}`,
    ]);
    expect(await fs.readFile(`${dir}/${composed}/${composed}`, "utf8")).toBe("two");
  });

  test("a path may be relative to the root, untidy, a URL or bytes", async () => {
    const { fs, dir } = await begin();
    await fs.writeFile(`${dir}/a b`, "x");
    const encoded = new TextEncoder().encode(`${dir}/a b`);
    for (const path of [
      `${dir.slice(1)}/a b`,
      `.//${dir}/./a b`,
      new URL(`file://${dir}/a b`),
      encoded,
    ]) {
      expect(await fs.readFile(path, "utf8")).toBe("x");
    }
    expect(await codeOf(fs.readFile(`${dir}/a b/`))).toBe("ENOTDIR");
  });

  test("a path as deep as 4,096 bytes allow works", async () => {
    const { fs, dir, stranger } = await begin();
    const deep = `${dir}${`/${"d".repeat(99)}`.repeat(40)}`;
    const path = `${deep}/`.padEnd(4096, "f");
    await fs.mkdir(deep, { recursive: true });
    await fs.writeFile(path, "deep");
    expect(await (await stranger()).readFile(path, "utf8")).toBe("deep");
    expect(await codeOf(fs.stat(`${path}f`))).toBe("ENAMETOOLONG");
  });

  test("a bad argument is a rejection that names it, and harms no call beside it", async () => {
    const { fs, dir } = await begin();
    const calls = [
      [fs.stat(""), "ENOENT"],
      [fs.stat(`${dir}/${"n".repeat(256)}`), "ENAMETOOLONG"],
      [fs.stat(`${dir}/a\0b`), "ERR_INVALID_ARG_VALUE"],
      [fs.mkdir(`${dir}/\ud800`), "EINVAL"],
      [fs.readFile(), "ERR_INVALID_ARG_TYPE"],
      [fs.writeFile(`${dir}/f`, 5), "ERR_INVALID_ARG_TYPE"],
      [fs.writeFile(`${dir}/f`, ["a", 5]), "ERR_INVALID_ARG_TYPE"],
      [fs.writeFile(`${dir}/f`, "x", "klingon"), "ERR_INVALID_ARG_VALUE"],
      [fs.open(`${dir}/f`, "q"), "ERR_INVALID_ARG_VALUE"],
      [fs.chmod(dir, "999"), "ERR_INVALID_ARG_VALUE"],
      [fs.utimes(dir, Number.NaN, 0), "ERR_INVALID_ARG_TYPE"],
      [fs.utimes(dir, 0, 1e300), "EINVAL"],
      [fs.symlink("t".repeat(4096), `${dir}/f`), "ENAMETOOLONG"],
      [fs.writeFile(`${dir}/f`, "", { ifMatch: "e".repeat(5 * MiB) }), "E2BIG"],
      [fs.writeFile(`${dir}/good`, bytes(10)), "ok"],
    ];
    expect(await Promise.all(calls.map(([call]) => codeOf(call)))).toEqual(
      calls.map(([, code]) => code),
    );
    expect(await fs.readdir(dir)).toEqual(["good"]);
  });

  test("errors read as Node's do", async () => {
    const { fs, dir } = await begin();
    const { stat, rename } = fs;
    await expect(stat(`${dir}/a`)).rejects.toMatchObject({
      message: `ENOENT: no such file or directory, stat '${dir}/a'`,
      ...{ code: "ENOENT", errno: -2, syscall: "stat", path: `${dir}/a` },
    });
    await expect(rename(`${dir}/a`, `${dir}/b`)).rejects.toThrow(
      `ENOENT: no such file or directory, rename '${dir}/a' -> '${dir}/b'`,
    );
  });
}
