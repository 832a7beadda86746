/** What walks and searches cost, and how they go with mounts, scopes and older servers. */
import { beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { LIMITS } from "../../protocol/model/limits.ts";
import { decodeFrame, encodeFrame } from "../../protocol/wire/frame.ts";
import { codeOf, collect, times } from "../support/data.ts";
import { farClient, plantTree, TREE } from "../support/far-tree.ts";
import { furnish } from "../support/mounted-volume.ts";
import { useServer } from "../support/use-server.ts";
import { watchedClient } from "../support/watched-client.ts";

const server = useServer({ buckets: ["FILES"] });
const LARGE = `${"padding\n".repeat(LIMITS.inlineWriteBytes / 8)}needle\n`;

const pathsOf = async (found: AsyncIterable<{ path: string }>) =>
  (await collect(found)).map(({ path }) => path).sort();

function connect(options: object) {
  const fs = server.connect(options);
  onTestFinished(() => fs.close());
  return fs;
}

describe("on 8 shards, with 240 files in 41 directories", () => {
  let volume: string;
  beforeAll(async () => {
    volume = await plantTree(server.url);
  });

  test.for([
    ["readdir", 2, 280, (fs) => fs.readdir(TREE.root, { recursive: true })],
    ["opendir", 2, 280, async (fs) => collect(await fs.opendir(TREE.root, { recursive: true }))],
    ["walk", 2, 280, (fs) => collect(fs.walk(TREE.root))],
    ["du", 2, 240, async (fs) => ({ length: (await fs.du(TREE.root)).files })],
    ["grep", 2, 24, (fs) => collect(fs.grep("needle", TREE.root))],
    ["glob **/*.ts", 2, 120, (fs) => collect(fs.glob("**/*.ts", { cwd: TREE.root }))],
    ["glob **/d1/f.json", 2, 17, (fs) => collect(fs.glob("**/d1/f.json", { cwd: TREE.root }))],
    ["glob **", 3, 281, (fs) => collect(fs.glob("**", { cwd: TREE.root }))],
    ["glob */**/*.ts", 3, 120, (fs) => collect(fs.glob("*/**/*.ts", { cwd: TREE.root }))],
  ] as const)("%s takes %i round trips", async ([, trips, results, job]) => {
    const { fs, count, close } = await farClient(server.url, volume);
    onTestFinished(close);
    expect(await count(async () => expect((await job(fs)).length).toBe(results))).toBe(trips);
  });

  test("a glob without a globstar scans nothing", async () => {
    const { fs, watch } = watchedClient(server, { volume });
    expect(await collect(fs.glob("d0/*/a.ts", { cwd: TREE.root }))).toHaveLength(3);
    expect(watch.calls).not.toContain("scan");
  });

  test("an older server is walked by path, and refuses a search by name", async () => {
    const scans = { refused: 0 };
    const fs = connect({
      volume,
      fetch(url, init) {
        if (url.endsWith("/grep")) return fetch(`${url}-of-tomorrow`, init);
        const packets = decodeFrame(init.body);
        for (const { body } of packets.filter(({ body }) => body.op === "scan")) {
          body.op = "scanOfTomorrow";
          scans.refused++;
        }
        return fetch(url, { ...init, body: encodeFrame(packets) });
      },
    });
    const usual = connect({ volume });
    const look = async (fs) => [
      await fs.readdir(TREE.root, { recursive: true }),
      (await collect(fs.walk(TREE.root, { depth: 3, exclude: "d1/d0" })))
        .map(JSON.stringify)
        .sort(),
      await fs.du(TREE.root),
      (await collect(fs.glob("**/*.md", { cwd: TREE.root }))).sort(),
    ];
    expect(await look(fs)).toEqual(await look(usual));
    expect(scans.refused).toBeGreaterThan(0);
    await expect(collect(fs.grep("needle", TREE.root))).rejects.toThrow(/ENOTSUP.*too old to grep/);
  });
});

test("of many shards, only those that own a directory are asked", async () => {
  const { fs, watch } = watchedClient(server, { volume: await server.createVolume(64) });
  await fs.mkdir("/top/a/b", { recursive: true });
  await fs.writeFile("/top/a/b/f", "");
  watch.takeCalls();
  expect(await fs.readdir("/top", { recursive: true })).toEqual(["a", "a/b", "a/b/f"]);
  expect(watch.calls).toEqual(["stat", "scan", "scan", "scan"]);
});

test("a subtree that is left out is not fetched to its end", async () => {
  const { fs, watch } = watchedClient(server, { volume: await server.createVolume() });
  for (const path of ["/big", "/small"]) await fs.mkdir(path);
  await Promise.all(times(3 * LIMITS.scanPageEntries, (i) => fs.writeFile(`/big/${i}`, "")));
  for (const [exclude, scans] of [
    ["big", 1],
    [({ path }) => path === "/big", 2],
  ]) {
    watch.takeCalls();
    expect(await pathsOf(fs.walk("/", { exclude }))).toEqual(["/small"]);
    expect(watch.calls).toEqual(["stat", ...times(scans, () => "scan")]);
  }
});

test.for([1, 8])("mounts are walked and searched, on %i shards", async (shards) => {
  const volume = await server.createVolume(shards);
  const fs = connect({ volume });
  await fs.mkdir("/top/z", { recursive: true });
  await fs.writeFile("/top/z/own", "needle");
  const objects = { "a.md": "needle\n", "d/b.txt": LARGE, "d/e/c.txt": "\0needle", "x/y.txt": "" };
  await furnish(server, volume).mount("/top/m", objects);
  await fs.writeFile("/top/m/d/new.txt", "a needle");

  expect(await fs.readdir("/top", { recursive: true })).toEqual([
    ...["m", "z", "m/a.md", "m/d", "m/x", "z/own"],
    ...["m/d/b.txt", "m/d/e", "m/d/new.txt", "m/x/y.txt", "m/d/e/c.txt"],
  ]);
  expect(await fs.du("/top")).toEqual({ bytes: LARGE.length + 28, files: 6, directories: 5 });
  expect(await pathsOf(fs.walk("/top", { depth: 2, exclude: ["x", "z"] }))).toEqual([
    ...["/top/m", "/top/m/a.md", "/top/m/d"],
  ]);
  const inD = ["/top/m/d/b.txt", "/top/m/d/new.txt"];
  expect(await pathsOf(fs.grep("needle", "/top"))).toEqual(["/top/m/a.md", ...inD, "/top/z/own"]);
  expect(await pathsOf(fs.grep("needle", "/top/m", { include: "d/*.txt" }))).toEqual(inD);
  expect(await pathsOf(fs.sub("/top/m/d").grep("needle", "/"))).toEqual(["/b.txt", "/new.txt"]);
});

test("a token or a sub walks and searches only what it reaches", async () => {
  const volume = await server.createVolume(8);
  const root = connect({ volume });
  for (const directory of ["/in", "/out"]) {
    await root.mkdir(`${directory}/d`, { recursive: true });
    await root.writeFile(`${directory}/d/large`, LARGE);
    await root.writeFile(`${directory}/small`, "needle");
  }
  await root.symlink("../out", "/in/way");
  await root.symlink("../out/d/large", "/in/link");
  const { token } = await server.createToken(volume, { prefix: "/in", access: "read" });

  for (const [fs, top] of [
    [connect({ volume, token }), "/in"],
    [root.sub("/in"), ""],
  ]) {
    expect(await pathsOf(fs.grep("needle", `${top}/`))).toEqual([`${top}/d/large`, `${top}/small`]);
    expect(await fs.du(`${top}/`)).toEqual({ bytes: LARGE.length + 6, files: 2, directories: 1 });
    for (const path of [`${top}/..`, `${top}/way`, `${top}/link`]) {
      const calls = [collect(fs.walk(path)), fs.du(path), collect(fs.grep("needle", path))];
      expect(await Promise.all(calls.map(codeOf)), path).toEqual(times(3, () => "EACCES"));
    }
  }

  const ask = async (search: object, headers = {}) => {
    const body = JSON.stringify({ query: { pattern: "needle" }, ...search });
    return (await server.request("POST", `/v1/volumes/${volume}/grep`, { body, headers })).status;
  };
  const within = { prefix: ["in"], access: "read" };
  for (const [path, status] of [
    ["/in/d/large", 200],
    ["/out/d/large", 403],
    ["/in/link", 403],
  ]) {
    expect(await ask({ path }, { Authorization: `Bearer ${token}` }), path).toBe(status);
    expect(await ask({ path, within }), path).toBe(status);
  }
});

test("a search goes on in a file that has grown, and fails in one that was rewritten", async () => {
  const fs = connect({ volume: await server.createVolume() });
  const lines = times(30_000, (i) => `${i}\n`).join("");
  const searchWhile = async (change: () => Promise<void>) => {
    await fs.writeFile("/log", lines);
    const found = fs.grep("", "/");
    await found.next();
    await change();
    return (await collect(found)).at(-1);
  };
  const last = await searchWhile(() => fs.appendFile("/log", "new"));
  expect(last).toEqual({ path: "/log", line: 30_001, text: "new" });
  await expect(searchWhile(() => fs.writeFile("/log", `new\n${lines}`))).rejects.toThrow(
    /ESTALE.*'\/log'.*rewritten/,
  );
});

test("a shard leaves a file that is costly to search to the Worker", async () => {
  const requests: string[] = [];
  const fs = connect({
    volume: await server.createVolume(),
    fetch(url, init) {
      if (url.endsWith("/grep")) requests.push(JSON.parse(init.body).path);
      return fetch(url, init);
    },
  });
  // Each new run of 100 letters takes the pattern's automaton to a new state.
  const letters = (i: number) => (BigInt(i + 3) ** 40n).toString(2).slice(0, 150);
  await fs.writeFile("/cheap", `${"0".repeat(150)}\n`.repeat(200));
  await fs.writeFile("/costly", `${times(200, letters).join("\n")}\n${"1".repeat(101)}x`);
  expect(await collect(fs.grep("1[01]{100}[xy]", "/"))).toMatchObject([{ line: 201 }]);
  expect(new Set(requests)).toEqual(new Set(["/costly"]));
});
