import { describe, expect, test } from "vitest";
import { bytes, codeOf, expectBytes, KiB, MiB, seeded, times } from "../support/data.ts";
import { useServer } from "../support/use-server.ts";
import { watchedClient } from "../support/watched-client.ts";

const server = useServer();

async function begin(options = {}) {
  const volume = await server.createVolume();
  const { fs: other } = watchedClient(server, { volume });
  const stored = (path = "/f") => other.readFile(path, "utf8");
  const client = watchedClient(server, { volume, cache: "close-to-open", ...options });
  return { ...client, other, stored };
}

describe("reading", () => {
  test.each([10, MiB])("a handle reads %i bytes as they were, for one call", async (size) => {
    const { fs, watch, other } = await begin();
    await other.writeFile("/f", bytes(size));
    const file = await fs.open("/f");
    await other.writeFile("/f", "new");
    expect((await file.stat()).size).toBe(size);
    (await file.read({ position: 3 })).buffer.fill(0);
    expectBytes(await file.readFile(), bytes(size));
    await file.close();
    expect(watch.takeCalls()).toEqual(["read"]);
    expect(await fs.readFile("/f", "utf8")).toBe("new");
    expect(await (await fs.open("/f")).readFile("utf8")).toBe("new");
  });

  test("sequential reads are fetched ahead in a few large pieces, and scattered ones are not", async () => {
    const { fs, watch, other } = await begin();
    const contents = bytes(12 * MiB);
    for (const path of ["/f", "/g"]) await other.writeFile(path, contents);
    const buffer = new Uint8Array(50_000);
    const file = await fs.open("/f");
    for (let position = 0; position < contents.length; position += buffer.length) {
      const { bytesRead } = await file.read(buffer);
      expectBytes(buffer.subarray(0, bytesRead), contents.subarray(position, position + 50_000));
    }
    // Block by block, it would take 96.
    expect(watch.gets.splice(0).length).toBeLessThan(12);
    const scattered = await fs.open("/g");
    for (const place of [9, 2, 5, 0]) await scattered.read(buffer, { position: place * MiB });
    expect(watch.gets).toHaveLength(4);
  });

  test("closing a handle stops its read-ahead", async () => {
    const { fs, watch, other } = await begin();
    await other.writeFile("/f", bytes(MiB));
    const file = await fs.open("/f");
    await file.read();
    watch.onGet = () => new Promise(() => {});
    await file.read();
    await expect.poll(() => watch.gets.length).toBe(2);
    await file.close();
    expect(watch.gets[1].aborted).toBe(true);
  });

  test("a directory opens, but not for writing", async () => {
    const { fs } = await begin();
    const directory = await fs.open("/");
    expect((await directory.stat()).isDirectory()).toBe(true);
    expect(await codeOf(directory.readFile())).toBe("EISDIR");
    expect(await codeOf(fs.open("/", "r+"))).toBe("EISDIR");
  });
});

describe("writing", () => {
  test("neighbouring writes go out as one, and only at the sync", async () => {
    const { fs, watch, stored } = await begin();
    const file = await fs.open("/f", "w+");
    watch.takeCalls();
    for (const at of [3, 1, 0, 2, 8, 9]) await file.write(String(at), at);
    const expected = "0123\0\0\0\u000089";
    expect([(await file.stat()).size, await file.readFile("utf8")]).toEqual([10, expected]);
    expect([watch.takeCalls(), await stored()]).toEqual([[], ""]);
    await file.sync();
    await file.close();
    expect([watch.takeCalls(), await stored()]).toEqual([["write", "write"], expected]);
  });

  test("each flush of an appender lands whole, after whatever is there by then", async () => {
    const { fs, other, stored } = await begin();
    const files = [await fs.open("/f", "a"), await fs.open("/f", "a")];
    for (const digit of "123")
      for (const [i, file] of files.entries()) await file.write("ab"[i] + digit);
    await other.appendFile("/f", "first ");
    await Promise.all(files.map((file) => file.close()));
    expect(["first a1a2a3b1b2b3", "first b1b2b3a1a2a3"]).toContain(await stored());
  });

  test.each([
    ["truncate", (file) => file.truncate(2), "ab"],
    ["chmod", (file) => file.chmod(0o600), "abc"],
    ["utimes", (file) => file.utimes(1, 1), "abc"],
    ["a conditional write", (file) => codeOf(file.writeFile("d", { ifMatch: "other" })), "abc"],
    ["a write of a stream", (file) => file.writeFile(new Blob(["d"])), "abcd"],
    ["a write with `flush`", (file) => file.writeFile("d", { flush: true }), "abcd"],
    ["closing the client", (_, fs) => fs.close(), "abc"],
  ])("%s flushes", async (_, call, expected) => {
    const { fs, stored } = await begin();
    const file = await fs.open("/f", "w");
    await file.write("abc");
    await call(file, fs);
    expect(await stored()).toBe(expected);
  });

  test("the handles of a client share one budget", async () => {
    const { fs, other } = await begin({ cacheBytes: 128 * KiB });
    const files = await Promise.all(times(4, (i) => fs.open(`/${i}`, "a")));
    const contents = bytes(200 * KiB);
    const fill = async (file) => {
      for (let at = 0; at < contents.length; at += 10 * KiB)
        await file.write(contents, at, 10 * KiB);
    };
    await Promise.all(files.map(fill));
    const stats = await Promise.all(times(4, (i) => other.stat(`/${i}`)));
    const buffered = stats.reduce((sum, { size }) => sum + contents.length - size, 0);
    expect(buffered).toBeGreaterThan(0);
    expect(buffered).toBeLessThanOrEqual(64 * KiB);
    await fs.close();
    for (const i of files.keys()) expectBytes(await other.readFile(`/${i}`), contents);
  });
});

describe("a failed flush", () => {
  test("fails every later call on the handle", async () => {
    const { fs, other } = await begin();
    const file = await fs.open("/f", "w");
    await file.write("lost");
    await other.unlink("/f");
    await expect(file.sync()).rejects.toMatchObject({ code: "ESTALE", syscall: "fsync" });
    for (const call of [file.write("x"), file.sync(), file.close()].map(codeOf)) {
      expect(await call).toBe("ESTALE");
    }
    expect(await codeOf(fs.close())).toBe("ok");
  });

  test("that another handle caused is kept for its own, or for the client's close", async () => {
    const { fs, other, stored } = await begin({ cacheBytes: 4 * KiB });
    const [doomed, sound] = [await fs.open("/doomed", "w"), await fs.open("/f", "w")];
    await doomed.write(bytes(KiB));
    await other.unlink("/doomed");
    await sound.write("x".repeat(KiB));
    expect(await codeOf(fs.close())).toBe("ESTALE");
    expect(await codeOf(doomed.close())).toBe("ESTALE");
    expect(await stored()).toHaveLength(KiB);
  });

  test.each([
    [0, "ETIMEDOUT"],
    [30_000, "ok"],
  ])("whose reply was lost is applied once (retryMs %i)", async (retryMs, code) => {
    const { fs, watch, stored } = await begin({ retryMs });
    const file = await fs.open("/f", "a");
    await file.write("once");
    watch.onFrame = async (send) => {
      watch.onFrame = (next) => next();
      await send();
      throw new Error("connection lost");
    };
    expect([await codeOf(file.sync()), await codeOf(file.close())]).toEqual([code, code]);
    await fs.close();
    expect(await stored()).toBe("once");
  });
});

test.each(times(12, (seed) => seed))("random calls agree with an array (seed %i)", async (seed) => {
  const { below, pick, chance } = seeded(seed);
  const { fs, other } = await begin({ cacheBytes: [8 * KiB, 400 * KiB, 64 * MiB][seed % 3] });
  const amount = () => below(pick([20, 3 * KiB, 300 * KiB]));

  // Two at once, so that each flushes the other at moments that it does not choose.
  async function exercise(path: string, flag: "r+" | "a+") {
    let model = bytes(amount());
    let position = 0;
    const resize = (size: number) => {
      const old = model;
      model = new Uint8Array(size);
      model.set(old.subarray(0, size));
    };
    await other.writeFile(path, model);
    let file = await fs.open(path, flag);
    for (let step = 0; step < 120; step++) {
      const at = chance(0.5) ? undefined : below(model.length + pick([1, 50, 40 * KiB]));
      const roll = below(20);
      if (roll < 9) {
        const data = bytes(1 + amount(), step);
        const start = flag === "a+" ? model.length : (at ?? position);
        resize(Math.max(model.length, start + data.length));
        model.set(data, start);
        await file.write(data, { position: at });
        if (at === undefined) position = start + data.length;
        data.fill(0);
      } else if (roll < 16) {
        const buffer = new Uint8Array(amount()).fill(1);
        const { bytesRead } = await file.read(buffer, { position: at });
        const start = at ?? position;
        expectBytes(buffer.subarray(0, bytesRead), model.subarray(start, start + buffer.length));
        expect(buffer.subarray(bytesRead).every((byte) => byte === 1)).toBe(true);
        if (at === undefined) position += bytesRead;
      } else if (roll === 16) {
        expectBytes(await file.readFile(), model.subarray(position));
        position = Math.max(position, model.length);
      } else if (roll === 17) {
        resize(at ?? 0);
        await file.truncate(model.length);
      } else {
        await (roll === 18 ? file.sync() : file.close());
        expectBytes(await other.readFile(path), model);
        if (roll === 19) [file, position] = [await fs.open(path, flag), 0];
      }
      if (chance(0.5)) expect((await file.stat()).size).toBe(model.length);
    }
    await file.close();
    expectBytes(await other.readFile(path), model);
  }
  await Promise.all([exercise("/ranges", "r+"), exercise("/appends", "a+")]);
});
