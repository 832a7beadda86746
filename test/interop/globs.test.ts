import fastGlob from "fast-glob";
import { glob, globIterate } from "glob";
import { expect, test } from "vitest";
import { collect } from "../support/data.ts";
import { onBothSides, plantTree } from "./support/both-sides.ts";

const PATTERNS = [
  "**",
  "*",
  "**/*.ts",
  "src/**/!(*.test).{ts,js}",
  "docs/**/*.md",
  "linked/*",
  "src/index.ts",
  "src/lib/../*.ts",
  "**/",
  "missing/**",
];

/** The sorted matches of each pattern with each set of options. */
async function tabulate(optionSets: object[], find) {
  const table = {};
  for (const options of optionSets) {
    const found = await Promise.all(PATTERNS.map((pattern) => find(pattern, options)));
    table[JSON.stringify(options)] = found.map((matches) => matches.sort());
  }
  return table;
}

test("fast-glob finds what it finds on the local disk", async () => {
  const { local, remote } = await onBothSides(async ({ fs, root: cwd }) => {
    await plantTree(fs, cwd);
    const optionSets = [
      {},
      { dot: true, onlyFiles: false, markDirectories: true },
      { followSymbolicLinks: false, onlyFiles: false },
      { onlyDirectories: true, deep: 2 },
      { ignore: ["**/lib/**"], caseSensitiveMatch: false },
    ];
    const withStats = await fastGlob("**", { fs, cwd, stats: true });
    return {
      table: await tabulate(optionSets, (pattern, set) => fastGlob(pattern, { ...set, fs, cwd })),
      sizes: withStats.map(({ path, stats, dirent }) => [path, stats.size, dirent.isFile()]).sort(),
      streamed: (await collect(fastGlob.stream("src/**/*.ts", { fs, cwd }))).sort(),
    };
  });
  expect(remote).toEqual(local);
  expect(remote.streamed).toEqual([
    "src/index.ts",
    "src/lib/a.test.ts",
    "src/lib/a.ts",
    "src/link.ts",
  ]);
});

test("glob finds what it finds on the local disk", async () => {
  const { local, remote } = await onBothSides(async ({ fs, root: cwd }) => {
    await plantTree(fs, cwd);
    const optionSets = [
      {},
      { dot: true, mark: true },
      { follow: true, nodir: true },
      { realpath: true },
      { ignore: ["**/lib/**"], nocase: true, maxDepth: 2 },
    ];
    const withStats = await glob("**", { fs, cwd, nodir: true, stat: true, withFileTypes: true });
    return {
      table: await tabulate(optionSets, (pattern, set) => glob(pattern, { ...set, fs, cwd })),
      sizes: withStats.map((path) => [path.relative(), path.size, path.getType()]).sort(),
      streamed: (await collect(globIterate("src/**/*.js", { fs, cwd }))).sort(),
    };
  });
  expect(remote).toEqual(local);
  expect(remote.streamed).toEqual(["src/lib/deep/er/b.js"]);
});

test("their synchronous forms do not read the local disk", async () => {
  const { local, remote } = await onBothSides(async ({ fs }) => {
    const options = { fs, cwd: import.meta.dirname };
    const fast = await Promise.try(() => fastGlob.sync("globs.*", options)).catch((e) => e.code);
    return [fast, glob.sync("globs.*", options)];
  });
  expect(local).toEqual([["globs.test.ts"], ["globs.test.ts"]]);
  // glob takes any error for a directory that it may not read.
  expect(remote).toEqual(["ENOTSUP", []]);
});
