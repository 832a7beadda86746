import * as disk from "node:fs/promises";
import { build } from "esbuild";
import { convertV4MiniflareOptions, Miniflare } from "miniflare";
import { createStorage, prefixStorage, restoreSnapshot, snapshot } from "unstorage";
import fsDriver from "unstorage/drivers/fs";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import durafsDriver from "../../client-sdk/adapters/unstorage.ts";
import { connect } from "../../client-sdk/node.ts";
import { ROOT } from "../../scripts/project.ts";
import { adminOf } from "../support/admin.ts";
import { bytes, expectBytes, MiB } from "../support/data.ts";
import { newVolume, scratchDirectory } from "./support/fixtures.ts";

/** A storage, the filesystem that it is on, and its folder there, which does not exist yet. */
function sideOf(fs, base, driver) {
  const storage = createStorage({ driver });
  onTestFinished(() => storage.dispose());
  return { fs, base, storage };
}

async function onVolume(options = {}, shards = 8) {
  const fs = (await newVolume(shards)).connect();
  return sideOf(fs, "/app/kv", durafsDriver({ fs, base: "/app/kv", ...options }));
}

async function onDisk(options = {}) {
  const base = `${await scratchDirectory()}/app/kv`;
  return sideOf(disk, base, fsDriver({ base, ...options }));
}

/** Runs `use` on unstorage's own driver and on ours, and gives the result that they agree on. */
async function agreed(use, options = {}, shards = 8) {
  const expected = await use(await onDisk(options));
  expect(await use(await onVolume(options, shards))).toEqual(expected);
  return expected;
}

async function plant({ fs, base }, names: string[]) {
  for (const name of names) {
    await fs.mkdir(`${base}/${name}`.replace(/\/[^/]*$/, ""), { recursive: true });
    await fs.writeFile(`${base}/${name}`, name);
  }
}

const sorted = async (list) => (await list).sort();
const filesOf = ({ fs, base }) => sorted(fs.readdir(base, { recursive: true }));
const outcomeOf = (call) => call.catch((error) => ({ failed: error.code ?? error.message }));
const eventually = (check) => vi.waitFor(check, { timeout: 60_000 });

describe("as unstorage's fs driver", () => {
  test("values of each kind", async () => {
    const values = [
      "text",
      "",
      "é 😀\0",
      7,
      0,
      true,
      null,
      { a: [1, { b: null }] },
      [],
      new Date(5),
    ];
    const results = await agreed(async ({ storage, fs, base }) => {
      await storage.setItems(values.map((value, i) => ({ key: `v:${i}`, value })));
      const items = await storage.getItems([...values.keys(), "none"].map((i) => `v:${i}`));
      await storage.setItem("v:0", undefined);
      return [items, await storage.hasItem("v:0"), await fs.readFile(`${base}/v/7`, "utf8")];
    });
    expect(results[0][3]).toEqual({ key: "v:3", value: 7 });
  });

  test("raw items", async () => {
    for (const { storage } of [await onDisk(), await onVolume()]) {
      await storage.setItemRaw("a:big", bytes(5 * MiB));
      expectBytes(new Uint8Array(await storage.getItemRaw("a:big")), bytes(5 * MiB));
      await storage.setItemRaw("b:stream", new Blob(["one", "two"]).stream());
      expect(await storage.getItem("b:stream")).toBe("onetwo");
      expect(await storage.getItemRaw("none")).toBeNull();
    }
  });

  test("metadata", async () => {
    const [meta] = await agreed(async ({ storage, fs, base }) => {
      await storage.setItem("a", "four");
      await storage.setMeta("a", { owner: "ann" });
      await fs.utimes(`${base}/a`, new Date(1000), new Date(2000));
      const { ctime, birthtime, ...meta } = await storage.getMeta("a");
      const keys = await storage.getKeys();
      await storage.removeItem("a", { removeMeta: true });
      const areDates = [ctime, birthtime].map((time) => time instanceof Date);
      return [meta, areDates, keys, await storage.getMeta("a"), await filesOf({ fs, base })];
    });
    expect(meta).toEqual({ atime: new Date(1000), mtime: new Date(2000), size: 4, owner: "ann" });
  });

  test.each([
    ...["a/b", "a\\b", "::a::b:", "/etc/passwd", "a?query", "a b", " ", "é😀", "a%2Fb", "%2e%2e"],
    ...[".hidden", "..a", "a*[b]", "a\nb", "a$", "__proto__", "x".repeat(255), "folder"],
    ...["", ":", ".", "..", "../out", "a:..:..:out", "a\\..\\..\\out", "a/./b"],
  ])("the key %j", async (key) => {
    await agreed(async (side) => {
      const { storage, fs, base } = side;
      await plant(side, ["folder/kept"]);
      const look = async () => [
        await outcomeOf(storage.hasItem(key)),
        await outcomeOf(storage.getItem(key)),
        await sorted(storage.getKeys()),
        await filesOf({ fs, base: `${base}/..` }),
      ];
      const set = [await outcomeOf(storage.setItem(key, "value")), await look()];
      return [set, await outcomeOf(storage.removeItem(key)), await look()];
    });
  });

  test.each(["x".repeat(256), "a\0b", "file:below"])(
    "a key that cannot be set: %j",
    async (key) => {
      const { failed } = await agreed(async (side) => {
        await plant(side, ["file"]);
        return outcomeOf(side.storage.setItem(key, "value"));
      });
      expect(failed).toMatch(/^E/);
    },
  );

  test.each([[undefined], [[]], [["*.tmp", "**/b/**"]]])(
    "keys by prefix and depth, ignoring %j",
    async (ignore) => {
      const [all] = await agreed(
        async (side) => {
          await plant(side, ["top", "ab", "a/1", "a/b/2", "a/b/c/3", "a/x.tmp", ".dot/4"]);
          await plant(side, ["node_modules/m/5", "a/.git/6"]);
          await side.fs.symlink("a", `${side.base}/link`);
          const lists = [];
          for (const prefix of [undefined, "a", "a:b:", "top", "none", "node_modules"]) {
            for (const maxDepth of [undefined, 0, 1, 2]) {
              lists.push(await sorted(side.storage.getKeys(prefix, { maxDepth })));
            }
          }
          return lists;
        },
        { ignore },
      );
      expect(all).toContain("a:1");
    },
  );

  test.each([
    [{}, []],
    [{ noClear: true }, ["a", "b", "b/2", "new"]],
    [{ readOnly: true }, ["a", "a/1", "b", "b/2"]],
  ])("changes and clear, with %j", async (options, left) => {
    const files = await agreed(async (side) => {
      await side.storage.clear();
      await plant(side, ["a/1", "b/2", "../beside"]);
      await side.storage.setItem("new", 1);
      await side.storage.removeItem("a:1");
      await side.storage.clear();
      return [await filesOf(side), await side.fs.readFile(`${side.base}/../beside`, "utf8")];
    }, options);
    expect(files).toEqual([left, "../beside"]);
  });

  test("mounts, prefixes and snapshots", async () => {
    const [saved] = await agreed(async ({ storage: inner }) => {
      const storage = createStorage().mount("data", inner.getMount().driver);
      await restoreSnapshot(storage, { "a:1": "one", b: "two" }, "data");
      await prefixStorage(storage, "data:a").setItem("2", "three");
      const saved = await snapshot(storage, "data");
      await storage.clear("data:a");
      const kept = await sorted(storage.getKeys());
      await storage.clear("data");
      return [saved, kept, await storage.getKeys()];
    });
    expect(saved).toEqual({ "a:1": "one", "a:2": "three", b: "two" });
  });

  test.each([1, 8])("watch events, on %i shards", async (shards) => {
    const steps = [
      [({ storage }) => storage.setItem("new", 1), "update new"],
      [({ storage }) => storage.setItem("old:1", 2), "update old:1"],
      [({ storage }) => storage.setItem("deep:er:3", 3), "update deep:er:3"],
      [(side) => plant(side, ["node_modules/x", "outsider"]), "update outsider"],
      [({ storage }) => storage.removeItem("new"), "remove new"],
      [
        ({ fs, base }) => fs.rename(`${base}/old`, `${base}/moved`),
        "remove old:1, remove old:sub:2, update moved:1, update moved:sub:2",
      ],
      [
        ({ storage }) => storage.clear(),
        "remove deep:er:3, remove moved:1, remove moved:sub:2, remove outsider",
      ],
    ];
    for (const side of [await onDisk(), await onVolume({}, shards)]) {
      await plant(side, ["old/1", "old/sub/2"]);
      const events = new Set();
      await side.storage.watch((event, key) => events.add(`${event} ${key}`));
      // The local disk may report one write twice, and late, so each step adds to one set.
      const expected = new Set();
      for (const [change, words] of steps) {
        await change(side);
        for (const event of words.split(", ")) expected.add(event);
        await eventually(() => expect(events).toEqual(expected));
      }
    }
  });
});

test("a watch reports each change once, outlives its base and a listener's error, and ends", async () => {
  const errors = [];
  const { storage, fs, base } = await onVolume({ onWatchError: (error) => errors.push(error) });
  const events = [];
  const unwatch = await storage.watch((event, key) => {
    events.push(`${event} ${key}`);
    if (key === "throws") throw new Error("from the listener");
  });
  const expected = [];
  async function step(change: Promise<unknown>, ...more: string[]) {
    await change;
    expected.push(...more);
    await eventually(() => expect(events).toEqual(expected));
  }
  await step(storage.setItem("a:b:c", 1), "update a:b:c");
  await step(storage.setItem("a:b:c", 2), "update a:b:c");
  await step(fs.rm(base, { recursive: true }), "remove a:b:c");
  await step(storage.setItem("throws", 1), "update throws");
  await step(storage.setItem("e\u0301", 1), "update é");
  await step(storage.removeItem("é"), "remove é");
  expect(errors).toEqual([new Error("from the listener")]);

  await unwatch();
  const later = [];
  await storage.watch((_, key) => later.push(key));
  await storage.setItem("last", 1);
  await eventually(() => expect(later).toEqual(["last"]));
  expect(events).toEqual(expected);
  await storage.dispose();
  expect(await fs.readFile(`${base}/last`, "utf8")).toBe("1");
});

test("the driver itself refuses a key that would leave the base", async () => {
  const { storage, fs } = await onVolume();
  await plant({ fs, base: "/app" }, ["secret"]);
  const { driver } = storage.getMount();
  for (const key of ["..", "../secret", "..:secret", "a\\..\\..\\secret"]) {
    for (const method of ["getItem", "hasItem", "getMeta", "removeItem", "getKeys", "clear"]) {
      await expect(driver[method](key, {})).rejects.toThrow("Invalid key");
    }
    await expect(driver.setItem(key, "new", {})).rejects.toThrow("Invalid key");
  }
  expect(await fs.readFile("/app/secret", "utf8")).toBe("secret");
});

test("on a sub, a symlink does not lead out either", async () => {
  const fs = (await newVolume()).connect();
  await plant({ fs, base: "/." }, ["secret", "kv/a"]);
  await fs.symlink("../secret", "/kv/link");
  const { storage } = sideOf(fs, "/kv", durafsDriver({ fs: fs.sub("/kv") }));
  await expect(storage.getItem("link")).rejects.toMatchObject({ code: "EACCES" });
  const events = [];
  await storage.watch((event, key) => events.push(`${event} ${key}`));
  await storage.clear();
  await eventually(() => expect(events.sort()).toEqual(["remove a", "remove link"]));
  expect(await filesOf({ fs, base: "/" })).toEqual(["kv", "secret"]);
});

test("a revoked token is an error, and never a missing item", async () => {
  const { options } = await newVolume();
  const admin = adminOf(options.url);
  const { id, token } = await admin.createToken(options.volume, { prefix: "/kv" });
  const fs = connect({ ...options, token });
  onTestFinished(() => fs.close());
  const errors = [];
  const onWatchError = (error) => errors.push(error.code);
  const { storage } = sideOf(fs, "/kv", durafsDriver({ fs, base: "/kv", onWatchError }));
  await storage.watch(() => {});
  await admin.request("DELETE", `/v1/volumes/${options.volume}/tokens/${id}`);
  await eventually(() => expect(errors).toEqual(["EACCES"]));
  for (const method of ["getItem", "hasItem", "getMeta", "getKeys", "removeItem"]) {
    await eventually(() => expect(storage[method]("a")).rejects.toMatchObject({ code: "EACCES" }));
  }
});

test("wrong options are named", async () => {
  const fs = (await newVolume()).connect();
  expect(() => durafsDriver()).toThrow(/options\.fs.*a durafs client/);
  expect(() => durafsDriver({ fs, base: 1 })).toThrow(/options\.base/);
  expect(() => durafsDriver({ fs, ignore: "*.tmp" })).toThrow(/options\.ignore/);
  expect(() => durafsDriver({ fs, readOnly: "yes" })).toThrow(/readOnly/);
});

test("it bundles for a browser, and runs in a Worker without Node's modules", async () => {
  const { options } = await newVolume();
  const contents = `
    import { createStorage } from "unstorage";
    import durafsDriver from "./client-sdk/adapters/unstorage.ts";
    import { connect } from "./client-sdk/index.ts";
    export default {
      async fetch(request) {
        const fs = connect(await request.json());
        const storage = createStorage({ driver: durafsDriver({ fs, base: "/kv" }) });
        const heard = Promise.withResolvers();
        await storage.watch((...event) => heard.resolve(event));
        await storage.setItem("a:b", { n: 1 });
        const results = [await heard.promise, await storage.getKeys(), await storage.getItem("a:b")];
        await storage.dispose();
        await fs.close();
        return Response.json(results);
      },
    };`;
  const { outputFiles } = await build({
    stdin: { contents, resolveDir: ROOT },
    ...{ bundle: true, platform: "browser", format: "esm", write: false },
  });
  const worker = new Miniflare(
    convertV4MiniflareOptions({
      ...{ modules: true, script: outputFiles[0].text, compatibilityDate: "2026-01-01" },
      ...{ host: "127.0.0.1", cf: false },
    }),
  );
  onTestFinished(() => worker.dispose());
  const reply = await fetch(await worker.ready, { method: "POST", body: JSON.stringify(options) });
  expect(await reply.json()).toEqual([["update", "a:b"], ["a:b"], { n: 1 }]);
});
