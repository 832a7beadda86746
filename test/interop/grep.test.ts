/** `fs.grep` against GNU grep, on this repository's own files and two large ones made from them. */
import { execFileSync, spawnSync } from "node:child_process";
import { cp, mkdtemp, readFile, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { beforeAll, expect, inject, test } from "vitest";
import { inParallel } from "../../client-sdk/concurrency/task-group.ts";
import { connect, type FileSystem, type GrepOptions } from "../../client-sdk/node.ts";
import { LIMITS, MiB } from "../../protocol/model/limits.ts";
import { ROOT } from "../../scripts/project.ts";
import { adminOf, SECRET } from "../support/admin.ts";
import { collect } from "../support/data.ts";

let disk: string;
let fs: FileSystem;

beforeAll(async () => {
  const listed = execFileSync("git", ["ls-files", "-z"], { cwd: ROOT, encoding: "utf8" });
  const paths = listed.split("\0").filter(Boolean);
  disk = await mkdtemp(join(tmpdir(), "durafs-grep-"));
  for (const path of paths) await cp(join(ROOT, path), join(disk, path));
  const sources = paths.filter((path) => path.endsWith(".ts"));
  const all = (await Promise.all(sources.map((it) => readFile(join(ROOT, it), "utf8")))).join("");
  expect(all.length).toBeGreaterThan(LIMITS.inlineWriteBytes);
  await writeFile(join(disk, "all.txt"), all.repeat(2));
  await writeFile(join(disk, "crlf.txt"), all.slice(0, 600_000).replaceAll("\n", "\r\n"));

  const url = inject("serverUrl");
  fs = connect({ url, token: SECRET, volume: await adminOf(url).createVolume(8) });
  await inParallel([...paths, "all.txt", "crlf.txt"], 16, async (path) => {
    await fs.mkdir(dirname(`/${path}`), { recursive: true });
    await fs.writeFile(`/${path}`, await readFile(join(disk, path)));
  });
  return () => Promise.all([fs.close(), rm(disk, { recursive: true })]);
}, 600_000);

const CASES: [pattern: string, flags: string, options?: GrepOptions][] = [
  ["invariant", "-E"],
  ["^export (async )?function \\w+", "-E"],
  ["\\bshards?\\b.*\\bsplit", "-Ei", { ignoreCase: true }],
  ["[[:digit:]]{4,}_?[0-9]*;$", "-E"],
  ["^\\s*}\\s*$", "-E"],
  ["^$", "-E -m3", { limitPerFile: 3 }],
  ["É|→|^.{3}│", "-Ei", { ignoreCase: true }],
  ['(?:ENOENT|ENOTDIR)"\\)+?', "-P"],
  ["...args)", "-F", { fixedStrings: true }],
  ["throw new FsError", "-E -C2", { context: 2 }],
  ["catch", "-E -B4 -A1", { before: 4, after: 1 }],
  ["^import", "-E -m2 -A3", { limitPerFile: 2, after: 3 }],
  ["durafs", "-E --include=*.md --include=*.to?l", { include: "*.{md,to?l}" }],
  ["LIMITS", "-E --exclude-dir=test --exclude=*.txt", { exclude: ["test/", "*.txt"] }],
  ["SQLite format|CREATE TABLE", "-E"],
];

test.for(CASES)("%s, with %s", async ([pattern, flags, options]) => {
  const { stdout, stderr, status } = spawnSync(
    "grep",
    ["-rnI", "--no-group-separator", ...flags.split(" "), "-e", pattern, "."],
    {
      cwd: disk,
      env: { ...process.env, LC_ALL: "C.UTF-8" },
      encoding: "utf8",
      maxBuffer: 64 * MiB,
    },
  );
  expect([status, stderr]).toEqual([0, ""]);
  const found = (await collect(fs.grep(pattern, "/", options))).map(
    ({ path, line, text, isContext }) => [`.${path}`, line, text].join(isContext ? "-" : ":"),
  );
  const expected = stdout.split("\n").slice(0, -1);
  const [missing, extra] = [
    new Set(expected).difference(new Set(found)),
    new Set(found).difference(new Set(expected)),
  ].map((lines) => [...lines].slice(0, 5));
  expect({ missing, extra, lines: found.length }).toEqual({
    missing: [],
    extra: [],
    lines: expected.length,
  });
});
