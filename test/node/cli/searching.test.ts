import { expect, test } from "vitest";
import { times } from "../../support/data.ts";
import { plant } from "../../support/planting.ts";
import { useServer } from "../../support/use-server.ts";
import { newUser } from "./support.ts";

const server = useServer();

test("find chooses by name, type, size, age and depth", async () => {
  const { fs, ok, json } = await newUser(server, 8);
  await plant(fs, "/p", {
    "a.ts": "12345",
    "B.TS": "",
    link: "-> src",
    "src/c.ts": "x".repeat(2000),
    "src/deep/d.md": "1",
    "node_modules/e.ts": "",
  });
  await fs.utimes("/p/a.ts", 0, 86_400);
  const found = async (tests: string) => (await ok(`find p ${tests}`)).sort();
  expect(await found("-name *.ts --exclude node_modules")).toEqual(["/p/a.ts", "/p/src/c.ts"]);
  expect(await found("--iname b.ts --name *.{md,txt}")).toEqual(["/p/B.TS", "/p/src/deep/d.md"]);
  expect(await found("-type d,l -maxdepth 1")).toEqual([
    "/p",
    "/p/link",
    "/p/node_modules",
    "/p/src",
  ]);
  expect(await found("-mindepth 2 -type d")).toEqual(["/p/src/deep"]);
  expect(await found("-type f -size +1 -size -1K")).toEqual(["/p/a.ts"]);
  expect(await found("-size 2KB --newer-than 1h")).toEqual(["/p/src/c.ts"]);
  expect(await found("-name -type")).toEqual([]);
  expect(await json("find /p --older-than 7d")).toEqual([
    { path: "/p/a.ts", type: "file", size: 5, mtimeMs: 864e5 },
  ]);
  expect(await ok("find /p/link /p/a.ts")).toEqual(["/p/link", "/p/a.ts"]);
});

test("find gives exact names only to programs, and says what is wrong", async () => {
  const { fs, ok, run, fails } = await newUser(server);
  await fs.writeFile("/two\nlines\u001b", "");
  expect(await ok("find -type f")).toEqual(["/two\\u000alines\\u001b"]);
  expect(await run("find -print0")).toMatchObject({ stdout: "/\0/two\nlines\u001b\0", status: 0 });
  expect(await run("find /missing / -type d")).toMatchObject({ stdout: "/\n", status: 1 });
  await fails("find -type x", 2, /f, d or l/);
  await fails("find -size big", 2, /a size such as/);
  await fails(["find", "-name", "x".repeat(100_000)], 2, /--name/);
});

test("a subdirectory that cannot be read is reported, and the rest is still walked", async () => {
  const { fs, run, at } = await newUser(server, 8);
  // A rename puts its end beyond the longest path.
  const long = times(15, () => "n".repeat(255)).join("/");
  await plant(fs, "/", { [`a/${long}/${"x".repeat(250)}`]: null, "top/z/f": "12345" });
  await fs.rename("/a", "/top/a-longer-name");
  const reported = {
    status: 1,
    stderr: expect.stringMatching(/^durafs: ENAMETOOLONG.*a-longer-name.*\n$/),
  };
  expect(await run("find /top -type f")).toMatchObject({ ...reported, stdout: "/top/z/f\n" });
  expect(await run("du -s /top")).toMatchObject({ ...reported, stdout: "5           /top\n" });
  expect(await run(["sync", "durafs:/top", at("copy"), "--dry-run"])).toMatchObject(reported);
});

const NOTES = {
  "a.txt": "one\nTwo\ttabs\r\nthree\nfour\nfive\ntwo.2\n",
  "sub/b.md": "network\nx+y two\n",
  "sub/image": "two\0",
  "vendor/c.txt": "two\n",
};

test("grep prints lines, paths and counts in the shapes of GNU grep", async () => {
  const { fs, ok, json, run } = await newUser(server, 8);
  await plant(fs, "/n", NOTES);
  expect(await ok("grep -rinw two n -C1 --exclude-dir vendor")).toEqual([
    "/n/a.txt-1-one",
    "/n/a.txt:2:Two\ttabs\r",
    "/n/a.txt-3-three",
    "--",
    "/n/a.txt-5-five",
    "/n/a.txt:6:two.2",
    "--",
    "/n/sub/b.md-1-network",
    "/n/sub/b.md:2:x+y two",
  ]);
  expect(await ok("grep -m1 -A1 ^f /n/a.txt")).toEqual(["four", "five"]);
  expect(await ok("grep -hF -e x+y -e o.2 /n")).toEqual(["two.2", "x+y two"]);
  expect(await ok("grep -lx two /n")).toEqual(["/n/vendor/c.txt"]);
  expect(await ok("grep -c ^t /n --include *.{txt,md} --exclude c.*")).toEqual([
    "/n/a.txt:2",
    "/n/sub/b.md:0",
  ]);
  expect(await run("grep -lZ two /n/sub")).toMatchObject({ stdout: "/n/sub/b.md\0" });
  expect(await json("grep -B1 x. /n")).toEqual([
    { path: "/n/sub/b.md", line: 1, text: "network", isContext: true },
    { path: "/n/sub/b.md", line: 2, text: "x+y two" },
  ]);
});

test("grep's status tells no match from a failure, and a terminal gets no escape", async () => {
  const { fs, ok, run, fails } = await newUser(server);
  await fs.writeFile("/f\u001b", "a\u001b[2J\rb\n");
  expect(await ok("grep a")).toEqual(["/f\\u001b:a\\u001b[2J\\u000db"]);
  expect(await run("grep absent")).toMatchObject({ status: 1, stdout: "", stderr: "" });
  expect(await run("grep -c a /missing /")).toMatchObject({ status: 2, stdout: "/f\\u001b:1\n" });
  expect(await run("grep -q a /missing /")).toMatchObject({ status: 0, stdout: "" });
  await fails("grep (a / /", 2, /^durafs: .*missing closing.*\n$/);
  await fails("grep a --volume absent", 2, /ENODEV/);
  await fails("grep", 2, /give a pattern/);
});
