import { constants as system } from "node:fs";
import * as linux from "node:fs/promises";
import { tmpdir } from "node:os";
import { describe, expect, onTestFinished, test } from "vitest";
import { constants } from "../../client-sdk/public.ts";
import { bytes, codeOf, collect, MiB } from "../support/data.ts";
import { plant, survey } from "../support/planting.ts";
import { useServer } from "../support/use-server.ts";

const server = useServer();

const { O_RDONLY, O_WRONLY, O_RDWR, O_CREAT, O_EXCL, O_TRUNC, O_APPEND, O_DIRECTORY } = constants;
const [O_NOFOLLOW, O_SYNC, O_DSYNC, O_DIRECT] = [0o400000, 0o4010000, 0o10000, 0o40000];
const REPLACE = O_WRONLY | O_TRUNC | O_NOFOLLOW;
const TREE = { "d/f": "old", link: "-> d/f", door: "-> d", "d/up": "-> f", dangling: "-> none" };
const isLikeLinux = process.platform === "linux" && system.O_NOFOLLOW === O_NOFOLLOW;

async function newClient(options = {}, shards = 1) {
  const volume = await server.createVolume(shards);
  const [fs, other] = [server.connect({ volume, ...options }), server.connect({ volume })];
  onTestFinished(() => Promise.all([fs.close(), other.close()]));
  await plant(fs, "/", TREE);
  return { fs, other };
}

/** The outcome of each call with each flag on each path, and the tree that they leave. */
async function outcomes(fs, root: string, extra: number) {
  const paths = ["link", "link/", "door", "door/", "door/.", "door/up", "door/../link", "dangling"];
  const reading = [O_RDONLY, O_RDONLY | O_DIRECTORY, O_RDWR | O_CREAT];
  const writing = [O_WRONLY | O_TRUNC, O_WRONLY | O_CREAT | O_APPEND, O_RDWR | O_CREAT | O_EXCL];
  const calls = {
    open: [[...reading, ...writing], async (path, flag) => (await fs.open(path, flag)).close()],
    readFile: [reading, (path, flag) => fs.readFile(path, { flag })],
    writeFile: [writing, (path, flag) => fs.writeFile(path, "new", { flag })],
    appendFile: [writing, (path, flag) => fs.appendFile(path, "more", { flag })],
  };
  const seen = {};
  for (const path of [...paths, "door/f", "door/new"]) {
    for (const [name, [flags, call]] of Object.entries(calls)) {
      for (const flag of flags) {
        const outcome = await codeOf(call(`${root}/${path}`, flag | extra));
        seen[`${name} ${path} 0o${flag.toString(8)}`] = outcome;
      }
    }
  }
  return { seen, tree: await survey(fs, `${root}/`) };
}

async function outcomesOnLinux(extra: number) {
  const root = await linux.mkdtemp(`${tmpdir()}/durafs-flags-`);
  onTestFinished(() => linux.rm(root, { recursive: true }));
  await plant(linux, root, TREE);
  return outcomes(linux, root, extra);
}

describe.each([
  ["none", 1],
  ["coherent", 8],
  ["close-to-open", 8],
])("O_NOFOLLOW with the cache %s, on %i shards", (cache, shards) => {
  test.runIf(isLikeLinux)("does what it does on Linux", async () => {
    const { fs } = await newClient({ cache }, shards);
    await fs.readFile("/link");
    expect(await outcomes(fs, "", O_NOFOLLOW)).toEqual(await outcomesOnLinux(O_NOFOLLOW));
  });

  test("holds for large writes and streams", async () => {
    const { fs } = await newClient({ cache }, shards);
    const pour = (live) =>
      new Blob(["new"]).stream().pipeTo(fs.writeStream("/link", { flag: REPLACE, live }));
    const calls = [
      fs.writeFile("/link", bytes(MiB), { flag: REPLACE }),
      pour(false),
      pour(true),
      collect(fs.readStream("/link", { flag: O_NOFOLLOW })),
      collect(fs.readStream("/link", { flags: O_NOFOLLOW })),
    ];
    expect(await Promise.all(calls.map(codeOf))).toEqual(calls.map(() => "ELOOP"));
    expect(await survey(fs, "/")).toEqual(TREE);
  });
});

test.runIf(isLikeLinux)("O_NOFOLLOW holds in a transaction", async () => {
  const { fs } = await newClient({}, 8);
  const seen = await fs.transaction((tx) => outcomes(tx, "", O_NOFOLLOW));
  expect(seen).toEqual(await outcomesOnLinux(O_NOFOLLOW));
});

test("O_NOFOLLOW refuses a symlink that takes the name during the upload", async () => {
  const { fs, other } = await newClient();
  await fs.writeFile("/name", "a file");
  async function* parts() {
    yield bytes(4 * MiB);
    await other.rename("/link", "/name");
  }
  expect(await codeOf(fs.writeFile("/name", parts(), { flag: REPLACE }))).toBe("ELOOP");
  expect(await fs.readFile("/d/f", "utf8")).toBe("old");
});

test.runIf(isLikeLinux)(
  "flags that have nothing to act on change nothing, as on Linux",
  async () => {
    const { O_NOCTTY, O_NONBLOCK, O_NOATIME } = system;
    const [O_ASYNC, O_CLOEXEC] = [0o20000, 0o2000000];
    const extra = O_NOCTTY | O_NONBLOCK | O_NOATIME | O_ASYNC | O_CLOEXEC;
    expect(await outcomes((await newClient()).fs, "", extra)).toEqual(await outcomesOnLinux(extra));
  },
);

test.runIf(isLikeLinux)("`constants` has each of Node's flags", () => {
  const flags = Object.entries(system).filter(([name]) => /^(O|COPYFILE)_/.test(name));
  expect(constants).toMatchObject(Object.fromEntries(flags));
});

test.each([O_RDWR | O_SYNC, O_RDWR | O_DSYNC, O_RDWR | O_DIRECT, "rs+", "as+"])(
  "a close-to-open handle with the flag %s holds nothing back",
  async (flag) => {
    const { fs, other } = await newClient({ cache: "close-to-open" });
    await using handle = await fs.open("/d/f", flag);
    await handle.write("new");
    expect(await other.readFile("/d/f", "utf8")).toMatch(/new$/);
  },
);

test("every other bit is refused by name, and changes nothing", async () => {
  const { fs } = await newClient();
  const unknown = [2, 3, 4, 5, 15, 23, 24, 25, 26, 27, 28, 29, 30].map((bit) => 2 ** bit);
  for (const [bit, complaint] of [
    [0o10000000, /ENOTSUP.*O_PATH/],
    [0o20200000, /ENOTSUP.*O_TMPFILE/],
    [O_RDWR, /EINVAL.*O_WRONLY and O_RDWR/],
    ...unknown.map((bit) => [bit, `0o${bit.toString(8)} is unknown`]),
  ]) {
    const flag = O_WRONLY | O_TRUNC | bit;
    await expect(fs.open("/d/f", flag)).rejects.toThrow(complaint);
    await expect(fs.writeFile("/d/f", "new", { flag })).rejects.toThrow(complaint);
    expect(() => fs.writeStream("/d/f", { flag })).toThrow(complaint);
  }
  expect(await codeOf(fs.open("/d/f", 2 ** 32 + O_TRUNC))).toBe("ERR_OUT_OF_RANGE");
  expect(() => fs.readStream("/d/f", { flag: "w+" })).toThrow(/O_TRUNC/);
  expect(() => fs.readStream("/d/f", { flag: O_NOFOLLOW, follow: true })).toThrow(/O_NOFOLLOW/);
  expect(await codeOf(fs.copyFile("/d/f", "/g", constants.COPYFILE_FICLONE_FORCE))).toBe("ENOTSUP");
  expect(await survey(fs, "/")).toEqual(TREE);
});

describe("a call that fails has not changed the file", () => {
  test("readFile with a flag that only writes", async () => {
    const { fs } = await newClient();
    expect(await codeOf(fs.readFile("/d/f", { flag: "w" }))).toBe("EBADF");
    expect(await survey(fs, "/")).toEqual(TREE);
  });

  test.each(["none", "close-to-open"])("an onProgress that throws (%s)", async (cache) => {
    const { fs } = await newClient({ cache });
    const onProgress = () => {
      throw new Error("a bug in the listener");
    };
    await expect(fs.writeFile("/d/f", "new", { onProgress })).rejects.toThrow("a bug");
    const handle = await fs.open("/d/f", "r+");
    await expect(handle.writeFile("new", { onProgress })).rejects.toThrow("a bug");
    await handle.close();
    expect(await survey(fs, "/")).toEqual(TREE);
  });
});
