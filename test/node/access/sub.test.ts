import { describe, expect, onTestFinished, test } from "vitest";
import { EPHEMERAL_XATTR } from "../../../client-sdk/public.ts";
import { parseCall } from "../../../protocol/wire/calls.ts";
import { decodeFrame } from "../../../protocol/wire/frame.ts";
import { bytes, codeOf, expectBytes, KiB, UPLOADED } from "../../support/data.ts";
import { furnish } from "../../support/mounted-volume.ts";
import { useServer } from "../../support/use-server.ts";

const server = useServer({ buckets: ["FILES"] });

async function begin(shards = 8, options = {}) {
  const volume = await server.createVolume(shards);
  const fs = server.connect({ volume, ...options });
  onTestFinished(() => fs.close());
  await fs.mkdir("/home/ann", { recursive: true });
  await fs.writeFile("/home/secret", "secret");
  return { volume, fs, ann: fs.sub("/home/ann") };
}

describe.for([
  { shards: 1, cache: "none" },
  { shards: 8, cache: "coherent" },
  { shards: 8, cache: "close-to-open" },
])("on $shards shards, with cache $cache", ({ shards, cache }) => {
  test("its root is the folder, and it shares the files of its parent", async () => {
    const { fs, ann, volume } = await begin(shards, { cache });
    await ann.mkdir("a/b", { recursive: true });
    await ann.writeFile("/a/b/big", bytes(UPLOADED));
    expectBytes(await fs.readFile("/home/ann/a/b/big"), bytes(UPLOADED));
    await fs.writeFile("/home/ann/a/b/big", "changed");
    expect(await ann.readFile("/a/../a/b/big", "utf8")).toBe("changed");
    expect([await ann.realpath("a/b/.."), await ann.realpath("/")]).toEqual(["/a", "/"]);
    expect(await Array.fromAsync(ann.glob("/**/big"))).toEqual(["/a/b/big"]);
    await expect(ann.stat("/none")).rejects.toThrow("no such file or directory, stat '/none'");
    expect(await server.fsck(volume)).toEqual([]);
  });

  test("nothing outside is reached, by `..` or by symlinks, even from the cache", async () => {
    const { fs, ann } = await begin(shards, { cache });
    await fs.readFile("/home/secret");
    await ann.writeFile("/mine", "mine");
    await ann.symlink("..", "/up");
    await ann.symlink("/..", "/over");
    await fs.symlink("/home", "/home/ann/planted");
    for (const home of ["..", "/..", "/up", "/over", "/planted", "/up/../home"]) {
      for (const name of ["secret", "absent", "ann", "ann/mine"]) {
        const path = `${home}/${name}`;
        const calls = [
          () => ann.readFile(path),
          () => ann.writeFile(path, "x"),
          () => ann.rm(path, { recursive: true }),
          () => ann.rename("/mine", path),
          () => ann.copyFile(path, "/copy"),
          () => ann.watch(path).ready,
          () => ann.transaction((tx) => tx.writeFile(path, "x")),
        ];
        for (const call of calls) expect(await codeOf(call()), `${path} ${call}`).toBe("EACCES");
      }
    }
    expect(await fs.readdir("/home")).toEqual(["ann", "secret"]);
    expect(await fs.readFile("/home/secret", "utf8")).toBe("secret");
  });

  test("a read-only one changes nothing, and nor does a sub of it", async () => {
    const { fs } = await begin(shards, { cache });
    await fs.writeFile("/home/ann/f", "kept");
    for (const view of [
      fs.sub("/home/ann", { readOnly: true }),
      fs.sub("/", { readOnly: true }).sub("/home/ann", { readOnly: false }),
    ]) {
      expect(await view.readFile("/f", "utf8")).toBe("kept");
      const calls = [
        () => view.writeFile("/f", bytes(UPLOADED)),
        () => view.mkdir("/d"),
        () => view.rename("/f", "/g"),
        () => view.chown("/f", 1, 1),
        () => view.open("/f", "w"),
        () => view.transaction((tx) => tx.unlink("/f")),
        async () => {
          const handle = await view.open("/f", "r+");
          await handle.write("x").finally(() => handle.close());
        },
      ];
      for (const call of calls) expect(await codeOf(call()), String(call)).toBe("EACCES");
    }
    expect(await fs.readdir("/home/ann")).toEqual(["f"]);
    expect(await fs.readFile("/home/ann/f", "utf8")).toBe("kept");
  });
});

test.for([1, 8])("the shard takes away an open file that is moved out, on %i", async (shards) => {
  const { fs, ann } = await begin(shards);
  const handle = await ann.open("/f", "w+");
  await fs.rename("/home/ann/f", "/home/f");
  expect([await codeOf(handle.write("x")), await codeOf(handle.readFile())]).toEqual([
    "EACCES",
    "EACCES",
  ]);
});

test("an absolute symlink leads to one file, for the sub and for everybody else", async () => {
  const { fs, ann } = await begin();
  await ann.mkdir("/home");
  await ann.writeFile("/home/secret", "her own");
  await ann.symlink("/home/secret", "/link");
  await ann.transaction((tx) => tx.symlink("/", "/root"));
  expect([await ann.readlink("/link"), await ann.readlink("/root")]).toEqual(["/home/secret", "/"]);
  expect(await ann.readFile("/root/link", "utf8")).toBe("her own");
  expect(await fs.readFile("/home/ann/link", "utf8")).toBe("her own");
  expect(await fs.readlink("/home/ann/link")).toBe("/home/ann/home/secret");
});

test("it can make its root, but not remove it, move it or make what is above", async () => {
  const { fs, ann } = await begin();
  const bob = fs.sub("/home/bob");
  expect(await codeOf(bob.readdir("/"))).toBe("ENOENT");
  expect(await bob.mkdir("/a/b", { recursive: true })).toBe("/");
  expect(await fs.readdir("/home/bob/a")).toEqual(["b"]);
  expect(await codeOf(fs.sub("/no/where").mkdir("/a", { recursive: true }))).toBe("ENOENT");
  for (const call of [
    () => ann.rmdir("/"),
    () => ann.rmdir("./"),
    () => ann.rm("//", { recursive: true }),
    () => bob.rename("/a", "/"),
    () => bob.rename("/", "/c"),
  ]) {
    expect(await codeOf(call()), String(call)).toBe("EBUSY");
  }
  expect(await fs.readdir("/home")).toEqual(["ann", "bob", "secret"]);
});

test("it can give its root a time to live, and take that away", async () => {
  const { fs, ann } = await begin();
  await ann.setxattr("/", EPHEMERAL_XATTR, "60");
  expect(await fs.getxattr("/home/ann", EPHEMERAL_XATTR, "utf8")).toBe("60");
  await ann.removexattr(".", EPHEMERAL_XATTR);
  expect(await fs.listxattr("/home/ann")).toEqual([]);
});

test("a root that is a symlink reaches nothing", async () => {
  const { fs } = await begin();
  await fs.symlink("/home", "/alias");
  await expect(fs.sub("/alias").readFile("/secret")).rejects.toThrow(/^EACCES.*behind a symlink/);
});

test("with a token, it reaches what both allow", async () => {
  const { volume } = await begin();
  const { token } = await server.createToken(volume, { prefix: "/home/ann" });
  await using fs = server.connect({ token });
  await fs.sub("/home").writeFile("/ann/f", bytes(UPLOADED));
  expectBytes(await fs.sub("/home/ann").readFile("/f"), bytes(UPLOADED));
  expect(await codeOf(fs.sub("/home").readFile("/secret"))).toBe("EACCES");
  expect(await codeOf(fs.sub("/elsewhere").readdir("/"))).toBe("EACCES");
});

test("mounts, locks and quotas hold inside it", async () => {
  const { volume, fs, ann } = await begin(1);
  const { mount, writeBack, lock, setQuota } = furnish(server, volume);
  const source = await mount("/home/ann/m", { "in/f": "in", out: "out" });
  expect(await ann.readFile("/m/out", "utf8")).toBe("out");
  const inside = ann.sub("/m/in");
  await using handle = await inside.open("/f", "r+");
  await inside.writeFile("/g", "new");
  await fs.rename("/home/ann/m/in/f", "/home/ann/m/f");
  expect(await codeOf(handle.write("x"))).toBe("EACCES");
  await writeBack("/home/ann/m");
  expect(await source.contents()).toEqual({ f: "in", "in/g": "new", out: "out" });

  await ann.writeFile("/locked", "");
  await lock("/home/ann/locked");
  expect(await codeOf(ann.writeFile("/locked", "x"))).toBe("EBUSY");
  await setQuota(100);
  expect(await codeOf(ann.writeFile("/big", bytes(KiB)))).toBe("EDQUOT");
});

test("closing it ends its own work, and closing its parent ends all", async () => {
  const { fs, ann } = await begin(1, { cache: "close-to-open" });
  const [other, watcher] = [fs.sub("/home").sub("/ann"), ann.watch("/")];
  const [mine, theirs] = [await ann.open("/mine", "w"), await other.open("/theirs", "w")];
  await Promise.all([mine.write("mine"), theirs.write("theirs")]);
  const sizes = () =>
    Promise.all(["mine", "theirs"].map(async (it) => (await fs.stat(`/home/ann/${it}`)).size));
  await ann.close();
  expect(await sizes()).toEqual([4, 0]);
  expect([(await watcher.next()).done, await codeOf(ann.stat("/"))]).toEqual([true, "EBADF"]);
  expect(await other.readdir("/")).toEqual(["mine", "theirs"]);
});

test("its parent waits for its calls, flushes its handles and ends its watches", async () => {
  const { volume, fs } = await begin(1, { cache: "close-to-open" });
  const ann = fs.sub("/home").sub("/ann");
  await (await ann.open("/buffered", "w")).write("kept");
  const watcher = ann.watch("/");
  await watcher.ready;
  const writing = ann.writeFile("/big", bytes(UPLOADED));
  await fs.close();
  await writing;
  expect([(await watcher.next()).done, await codeOf(ann.stat("/"))]).toEqual([true, "EBADF"]);
  await using later = server.connect({ volume });
  expect(await later.readFile("/home/ann/buffered", "utf8")).toBe("kept");
});

test("a server that knows no subs would refuse its calls, and not run them unconfined", async () => {
  const sent = [];
  const spy = (url, init) => {
    sent.push(...decodeFrame(init.body).map(({ body }) => body));
    return fetch(url, init);
  };
  const { ann } = await begin(1, { fetch: spy });
  await ann.stat("/");
  const { within, ...understood } = sent.at(-1);
  expect(within).toEqual({ prefix: ["home", "ann"], access: "write" });
  expect(() => parseCall(understood)).toThrow("unknown operation");
});

test.for([
  [["/home/.."], /'\.\.'/],
  [[""], /a directory's path/],
  [[7], /"path"/],
  [["/a", { readonly: true }], /unknown "readonly"/],
  [["/a", { readOnly: "false" }], /readOnly.*boolean/],
  [["/a", true], /"options"/],
])("it refuses %j at once", ([args, complaint]) => {
  expect(() => server.connect().sub(...args)).toThrow(complaint);
});

test("a transaction refuses it by name", async () => {
  const { fs } = await begin(1);
  await expect(fs.transaction((tx) => tx.sub("/home"))).rejects.toThrow(/^ENOTSUP.*has no `sub`/);
});
