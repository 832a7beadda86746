/** A shell reads ahead under leases: what that saves, what it costs, and that it is never stale. */
import { Bash } from "just-bash";
import { beforeAll, describe, expect, onTestFinished, test, vi } from "vitest";
import { VolumeFs } from "../../client-sdk/adapters/just-bash.ts";
import { FileSystem } from "../../client-sdk/fs/file-system.ts";
import { sessionFor } from "../../client-sdk/session/connect.ts";
import { openNodeSocket } from "../../client-sdk/transport/node-socket.ts";
import { decodeFrame } from "../../protocol/wire/frame.ts";
import { SECRET } from "../support/admin.ts";
import { bytes, KiB, times } from "../support/data.ts";
import { farClient, plantTree, TREE } from "../support/far-tree.ts";
import { furnish } from "../support/mounted-volume.ts";
import { proxyTo } from "../support/proxy.ts";
import { useServer } from "../support/use-server.ts";

const server = useServer({ buckets: ["FILES"] });

const shellOn = (fs, options?) => new Bash({ fs: new VolumeFs(fs, options), cwd: "/" });

async function printed(bash: Bash, script: string) {
  const { stdout, stderr } = await bash.exec(script);
  expect(stderr).toBe("");
  return stdout;
}

function connect(volume: string, options = {}) {
  const fs = server.connect({ volume, ...options });
  onTestFinished(() => fs.close());
  return fs;
}

/** A client that notes each read that it sends, by socket or by fetch, as `"list /a"`. */
function notingClient(volume: string, options = {}) {
  const reads = new Set<string>();
  const notices: string[] = [];
  const note = (frame) => {
    for (const { body } of decodeFrame(frame)) {
      if (body.kind) notices.push(body.kind);
      if (body.args?.at && !body.ticket) reads.add(`${body.op} ${body.args.at}`);
    }
  };
  const openSocket = (url, protocols) => {
    const socket = openNodeSocket(url, protocols);
    const send = socket.send.bind(socket);
    socket.send = (frame) => {
      note(frame);
      send(frame);
    };
    return socket;
  };
  const notingFetch = (url, init) => {
    if (init.method === "POST") note(init.body);
    return fetch(url, init);
  };
  const usual = { url: server.url, token: SECRET, volume, transport: "websocket" };
  const fs = new FileSystem(sessionFor(openSocket, { ...usual, fetch: notingFetch, ...options }));
  onTestFinished(() => fs.close());
  const count = (op: string) => [...reads].filter((read) => read.startsWith(op)).length;
  return { fs, reads, notices, count };
}

/** Makes these directories, in order, each with six files. */
async function plant(fs, directories: string[]) {
  for (const directory of directories) await fs.mkdir(directory, { recursive: true });
  const names = ["a.ts", "b.ts", "c.ts", "d.md", "e.md", "f.json"];
  const paths = directories.flatMap((directory) => names.map((name) => `${directory}/${name}`));
  await Promise.all(paths.map((path, at) => fs.writeFile(path, at % 10 ? "hay\n" : "needle\n")));
}

let volume: string;

beforeAll(async () => {
  volume = await plantTree(server.url);
  await using fs = server.connect({ volume });
  await plant(
    fs,
    times(40, (at) => `/shallow/d${at}`),
  );
  const branch = ["", "/d0", "/d0/d0", "/d0/d0/d0", "/d0/d0/d1", "/d1", "/d1/d0", "/d1/d0/d0"];
  await plant(fs, times(5, (at) => branch.map((below) => `/deep/d${at}${below}`)).flat());
});

/** The round trips of a script, which has to print what it does without reading ahead. */
async function roundTrips(script: string, { view = (fs) => fs, ...options } = {}) {
  const far = await farClient(server.url, volume, options);
  onTestFinished(far.close);
  const bash = shellOn(view(far.fs));
  let output = "";
  const trips = await far.count(async () => {
    output = await printed(bash, script);
  });
  const plain = shellOn(view(connect(volume, options)), { readAhead: false });
  expect(output).not.toBe("");
  expect(output).toBe(await printed(plain, script));
  return trips;
}

describe("round trips on 8 shards", () => {
  describe.each(["/shallow", TREE.root, "/deep"])("in %s", (root) => {
    test.each([
      ["du -s ROOT", 15],
      ["grep -rl needle ROOT", 15],
      ["find ROOT -name '*.ts'", 10],
      ["ls -l ROOT", 4],
      ["ls -l ROOT/d0", 4],
      ["cat ROOT/d1/a.ts | wc -l", 3],
      ["rg -l needle ROOT", 45],
    ])("`%s` takes at most %i", async (script, most) => {
      expect(await roundTrips(script.replace("ROOT", root))).toBeLessThanOrEqual(most);
    });
  });

  test.each([
    ["a sub", { view: (fs) => fs.sub("/deep") }, "/"],
    ["a coherent client", { cache: "coherent" }, "/deep"],
    ["a close-to-open client", { cache: "close-to-open" }, "/deep"],
  ])("%s reads ahead too", async (_, options, root) => {
    expect(await roundTrips(`du -s ${root}`, options)).toBeLessThanOrEqual(15);
  });

  test("so does a scoped token", async () => {
    const { token } = await server.createToken(volume, { prefix: TREE.root, access: "read" });
    expect(await roundTrips("du -s /tree", { token })).toBeLessThanOrEqual(15);
    expect(await roundTrips("cat /tree/d1/a.ts | wc -l", { token })).toBeLessThanOrEqual(3);
  });

  test.each([
    ["a write", (fs) => fs.writeFile("/own/a.ts", "new")],
    ["a create", (fs) => fs.writeFile("/own/new", "new")],
    ["a chmod", (fs) => fs.chmod("/own/b.ts", 0o600)],
    ["a remove", (fs) => fs.rm("/own/c.ts")],
    ["a rename", (fs) => fs.mv("/own/d.md", "/own/e.md")],
  ])("%s waits for no recall of the shell's own leases", async (_, change) => {
    const far = await farClient(server.url, await server.createVolume());
    onTestFinished(far.close);
    await plant(far.fs, ["/own"]);
    const adapter = new VolumeFs(far.fs);
    await printed(new Bash({ fs: adapter }), "ls -l /own; cat /own/*");
    expect(await far.count(() => change(adapter))).toBe(1);
  });
});

describe("what is fetched", () => {
  test("a look at a directory and at one file prefetches nothing", async () => {
    const { fs, reads } = notingClient(volume);
    await printed(shellOn(fs), "ls /tree/d0; cat /tree/d0/a.ts; ls /tree/d0/d1");
    expect([...reads].filter((read) => !read.includes("/usr")).sort()).toEqual([
      ...["list /tree/d0", "list /tree/d0/d1", "read /tree/d0/a.ts"],
      ...["stat /tree/d0", "stat /tree/d0/d1"],
    ]);
  });

  test("two files of a large directory bring a window, and a walk gets through all its pages", async () => {
    const large = await server.createVolume();
    const writer = connect(large);
    await Promise.all(times(1500, (at) => writer.writeFile(`/f${1000 + at}`, "x")));
    const { fs, count } = notingClient(large);
    await printed(shellOn(fs), "ls /; cat /f1000 /f1001");
    await fs.close();
    expect(count("read")).toBeGreaterThan(2);
    expect(count("read")).toBeLessThanOrEqual(2 + 64);

    const far = await farClient(server.url, large);
    onTestFinished(far.close);
    expect(await far.count(() => printed(shellOn(far.fs), "du -s /"))).toBeLessThanOrEqual(15);
  });

  test("the bytes of a large file are not prefetched", async () => {
    const mixed = await server.createVolume();
    const writer = connect(mixed);
    for (const name of ["a", "b", "d"]) await writer.writeFile(name, name);
    await writer.writeFile("c", bytes(100 * KiB));
    const { fs, reads } = notingClient(mixed);
    await printed(shellOn(fs), "ls /; cat a b d");
    await fs.close();
    expect(reads).toContain("stat /c");
    expect(reads).not.toContain("read /c");
  });

  const TWO_FILES = "cd /tree/d1; cd /tree/d2; ls /tree/d0; cat /tree/d0/a.ts /tree/d0/b.ts";

  const AS_ASKED = ["list /tree/d0", "read /tree/d0/a.ts", "read /tree/d0/b.ts"];
  const contents = (reads: Iterable<string>) =>
    [...new Set(reads)].filter((read) => !read.startsWith("stat")).sort();

  test.each([
    ["over fetch", { transport: "http" }, {}],
    ["with `readAhead: false`", {}, { readAhead: false }],
  ])("nothing is prefetched %s", async (_, options, shellOptions) => {
    const { fs, reads } = notingClient(volume, options);
    await printed(shellOn(fs, shellOptions), TWO_FILES);
    expect(contents(reads)).toEqual(AS_ASKED);
  });

  test("nothing is prefetched when the client has fallen back to fetch", async () => {
    const proxy = Object.assign(await proxyTo(server.url), { refusesSockets: true });
    const spy = vi.spyOn(globalThis, "fetch");
    onTestFinished(() => spy.mockRestore());
    await printed(shellOn(connect(volume, { url: proxy.url })), TWO_FILES);
    const calls = spy.mock.calls.flatMap(([, init]) => decodeFrame(init.body));
    expect(contents(calls.map(({ body }) => `${body.op} ${body.args.at}`))).toEqual(AS_ASKED);
  });

  test("nothing is prefetched or kept in a mount", async () => {
    const mounted = await server.createVolume();
    const writer = connect(mounted);
    await furnish(server, mounted).mount("/m", { a: "a", b: "b", c: "c" });
    const { fs, count } = notingClient(mounted);
    const bash = shellOn(fs);
    expect(await printed(bash, "ls / /m > /dev/null; cat /m/a /m/b")).toBe("ab");
    expect(count("read")).toBe(2);
    await writer.writeFile("/m/a", "A");
    await writer.unlink("/m/c");
    expect(await printed(bash, "cat /m/*")).toBe("Ab");
  });
});

describe.each([1, 8])("on %i shards, the next call sees another client's change", (shards) => {
  const CHANGES = [
    (fs) => fs.writeFile("/t/x/c.ts", "rewritten\n"),
    (fs) => fs.appendFile("/t/y/f.json", "more\n"),
    (fs) => fs.writeFile("/t/x/.ignore", "d.md\n"),
    (fs) => fs.chmod("/t/y/e.md", 0o600),
    (fs) => fs.unlink("/t/x/z/b.ts"),
    (fs) => fs.rename("/t/x/a.ts", "/t/y/moved"),
    (fs) => fs.rename("/t/x/z", "/t/y/z"),
    (fs) => fs.symlink("y/moved", "/t/link"),
    (fs) => fs.transaction((tx) => tx.writeFile("/t/y/moved", "in a transaction\n")),
    (fs) => fs.rm("/t/y", { recursive: true }),
  ];
  const LOOK = "ls -lAR; grep -r . .; rg --files; du -s .; find . -perm 600";

  test.each([
    ["a client", (name) => connect(name), "/t"],
    ["a coherent client", (name) => connect(name, { cache: "coherent" }), "/t"],
    ["a sub", (name) => connect(name).sub("/t"), "/"],
    ["a token", async (name) => connect(name, await tokenFor(name)), "/t"],
  ])("through %s", async (_, open, cwd) => {
    const name = await server.createVolume(shards);
    const writer = connect(name);
    await plant(writer, ["/t/x", "/t/x/z", "/t/y"]);
    const bash = new Bash({ fs: new VolumeFs(await open(name)), cwd });
    const plain = new Bash({ fs: new VolumeFs(writer.sub("/t"), { readAhead: false }), cwd: "/" });
    let before = await printed(bash, LOOK);
    for (const change of CHANGES) {
      await printed(bash, LOOK);
      await change(writer);
      const after = await printed(bash, LOOK);
      expect(after, `${change}`).not.toBe(before);
      expect(after, `${change}`).toBe(await printed(plain, LOOK));
      before = after;
    }
  });
});

async function tokenFor(name: string) {
  return { token: (await server.createToken(name, { prefix: "/t" })).token };
}

test("a command that appears on the volume takes the scaffold's place at once", async () => {
  const name = await server.createVolume(8);
  const adapter = new VolumeFs(connect(name));
  await printed(new Bash({ fs: adapter }), "ls");
  const writer = connect(name);
  await writer.mkdir("/usr/bin", { recursive: true });
  await writer.writeFile("/usr/bin/ls", "mine");
  expect(await adapter.readFile("/usr/bin/ls")).toBe("mine");
});

test("a script that spins on cached answers still acknowledges recalls", async () => {
  const name = await server.createVolume();
  const [{ fs, notices }, writer] = [notingClient(name), connect(name)];
  const limits = { maxLoopIterations: 1e9, maxCommandCount: 1e9 };
  const bash = new Bash({ fs: new VolumeFs(fs), cwd: "/", executionLimits: limits });
  const spinning = printed(
    bash,
    "test -e go; touch ready; until test -e go; do :; done; echo over",
  );
  await expect.poll(() => writer.readdir("/"), { timeout: 30_000 }).toEqual(["ready"]);
  await writer.writeFile("/go", "");
  expect(await spinning).toBe("over\n");
  expect(notices).toContain("acknowledge");
});

test("shells that share a cache do not share their reach", async () => {
  const fs = connect(volume);
  await printed(shellOn(fs), "grep -r needle /tree/d0 /tree/d1");
  const confined = new VolumeFs(fs.sub("/tree/d0", { readOnly: true }));
  expect(await confined.exists("/../d1/a.ts")).toBe(true);
  expect(await confined.readFile("/../d1/a.ts")).toContain("/tree/d0/d1/a.ts");
  await expect(confined.rm("/a.ts")).rejects.toMatchObject({ code: "EACCES" });
});

test("a shell in a transaction sees that transaction's own view", async () => {
  const fs = connect(await server.createVolume(8));
  await plant(fs, ["/t"]);
  await printed(shellOn(fs), "cat /t/*");
  await fs.transaction(async (tx) => {
    expect(await printed(shellOn(tx), "echo new > /t/a.ts; cat /t/a.ts")).toBe("new\n");
    expect(await printed(shellOn(fs), "cat /t/a.ts")).toBe("needle\n");
  });
  expect(await printed(shellOn(fs), "cat /t/a.ts")).toBe("new\n");
});

test("a closed client or sub serves nothing from the cache", async () => {
  const fs = connect(volume);
  for (const closing of [fs.sub("/"), fs]) {
    const adapter = new VolumeFs(closing);
    await adapter.stat("/tree");
    await closing.close();
    await expect(adapter.stat("/tree")).rejects.toMatchObject({ code: "EBADF" });
  }
});

test("refuses a `readAhead` that is not a boolean", () => {
  expect(() => new VolumeFs(connect(volume), { readAhead: "no" })).toThrow(/readAhead/);
});
