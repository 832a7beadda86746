import { Buffer } from "node:buffer";
import { once } from "node:events";
import { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { promisify } from "node:util";
import { describe, expect, test, vi } from "vitest";
import type { FileSystem } from "../../client-sdk/fs/file-system.ts";
import { nodeFs } from "../../client-sdk/node-fs/index.ts";
import { bytes, codeOf, collect, expectBytes, KiB, MiB, times } from "../support/data.ts";

const PATIENTLY = { timeout: 30_000 };

/** What `nodeFs` has to do on Node and in a Worker. `open` gives a client of a new volume. */
export function nodeFsContract(open: () => Promise<FileSystem>) {
  async function begin() {
    const volume = await open();
    const fs = nodeFs(volume);
    /** Calls a method of the callback API. */
    const call = (name: string, ...args: unknown[]) => promisify(fs[name])(...args);
    return { volume, fs, call, text: (path: string) => volume.readFile(path, "utf8") };
  }

  describe("results", () => {
    test("contents and names are Buffers", async () => {
      const { fs, call } = await begin();
      await fs.promises.writeFile("/é", "7");
      await fs.promises.symlink("é", "/link");
      const handle = await fs.promises.open("/é");
      const [entry] = await collect(await fs.promises.opendir("/", { encoding: "buffer" }));
      const results = [
        await fs.promises.readFile("/é"),
        await call("readFile", "/é"),
        await fs.promises.readFile("/é", { buffer: (size) => new Uint8Array(size + 1) }),
        (await handle.read({ position: 0 })).buffer.subarray(0, 1),
        await fs.promises.readFile(handle),
        await fs.promises.readlink("/link", "buffer"),
        await promisify(fs.realpath.native)("/link", "buffer"),
        ...(await fs.promises.readdir("/", "buffer")),
        entry.name,
      ];
      await handle.close();
      expect(results.every(Buffer.isBuffer)).toBe(true);
      expect(results.join(" ")).toBe("7 7 7 7 7 é /é link é link");
      expect(await call("readlink", "/link", "hex")).toBe("c3a9");
      const blob = await fs.openAsBlob("/é", { type: "text/plain" });
      expect([blob.type, await blob.text()]).toEqual(["text/plain", "7"]);
    });

    test("stats and entries are of its classes", async () => {
      const { volume, fs, call } = await begin();
      await call("mkdir", "/d/e", { recursive: true });
      await call("symlink", "d", "/link");
      await call("utimes", "/d", 1, 2.5);
      await call("lchown", "/link", 7, 8);
      const stats = await call("stat", "/link");
      expect(stats).toBeInstanceOf(fs.Stats);
      expect([stats.isDirectory(), stats.mtime]).toEqual([true, new Date(2500)]);
      expect(stats.etag).toBe((await volume.stat("/d")).etag);
      expect(Object.values(stats).filter((value) => typeof value === "string")).toEqual([]);
      const link = await fs.promises.lstat("/link", { bigint: true });
      expect([link.isSymbolicLink(), link.uid, link.gid]).toEqual([true, 7n, 8n]);
      expect(await call("stat", "/none", { throwIfNoEntry: false })).toBeUndefined();

      const listed = await call("readdir", "/d", { withFileTypes: true });
      const matched = await call("glob", "d/*", { withFileTypes: true });
      for (const [entry] of [listed, matched]) {
        expect(entry).toBeInstanceOf(fs.Dirent);
        expect([entry.name, entry.parentPath, entry.isDirectory()]).toEqual(["e", "/d", true]);
      }
      const dir = await call("opendir", "/d");
      expect((await promisify(dir.read).call(dir)).name).toBe("e");
      await dir.close();
      expect(await codeOf(dir.read())).toBe("ERR_DIR_CLOSED");
    });
  });

  describe("descriptors", () => {
    test("every call on one reaches its file", async () => {
      const { volume, call, text } = await begin();
      const fd = await call("open", "/f", "w+", 0o600);
      expect(await call("write", fd, "one ")).toEqual({ bytesWritten: 4, buffer: "one " });
      await call("write", fd, Buffer.from("-two -"), 1, 4);
      await call("writev", fd, [Buffer.from("thr"), Buffer.from("ee")]);
      await call("appendFile", fd, "!?");
      await call("ftruncate", fd, 14);
      expect(await text("/f")).toBe("one two three!");

      const buffer = Buffer.from(".....");
      expect(await call("read", fd, buffer, 1, 3, 4)).toEqual({ bytesRead: 3, buffer });
      const { buffers } = await call("readv", fd, [Buffer.alloc(1), Buffer.alloc(2)], 0);
      expect([buffer, ...buffers].join(" ")).toBe(".two. o ne");

      await call("fchmod", fd, 0o640);
      await call("fchown", fd, 5, 6);
      await call("futimes", fd, 1, 2);
      await Promise.all([call("fsync", fd), call("fdatasync", fd)]);
      const expected = { mode: 0o100640, uid: 5, gid: 6, mtimeMs: 2000 };
      expect(await call("fstat", fd)).toMatchObject(expected);

      expect(await codeOf(promisify(nodeFs(volume).fstat)(fd)), "another nodeFs").toBe("EBADF");
      await call("close", fd);
      expect(await codeOf(call("read", fd))).toBe("EBADF");
      expect(await codeOf(call("close", fd))).toBe("EBADF");
    });

    test("a handle's is one of them", async () => {
      const { fs, call } = await begin();
      await call("writeFile", "/f", "abc", { flush: true });
      const handle = await fs.promises.open("/f");
      await handle.read(Buffer.alloc(1));
      expect(await call("readFile", handle.fd, "utf8")).toBe("bc");
      await call("close", handle.fd);
      expect(await codeOf(handle.close())).toBe("EBADF");
    });

    test("a bad argument throws, and a failure goes to the callback", async () => {
      const { fs, call } = await begin();
      const callback = vi.fn();
      expect(() => fs.writeFile("/f", 7, callback)).toThrow('"data"');
      expect(() => fs.open("/f", "q", callback)).toThrow("flags");
      expect(() => fs.mkdir("/f")).toThrow('"callback"');
      expect(await codeOf(fs.promises.mkdir(7))).toBe("ERR_INVALID_ARG_TYPE");
      await expect(call("stat", "/f")).rejects.toMatchObject({ code: "ENOENT", path: "/f" });
      expect([await call("exists", "/f"), await call("exists", "/")]).toEqual([false, true]);
      expect(await new Promise((resolve) => fs.exists("/", resolve))).toBe(true);
      expect(callback).not.toHaveBeenCalled();
    });
  });

  describe("streams", () => {
    function eventsOf(stream) {
      const events: string[] = [];
      for (const name of ["open", "ready", "end", "finish", "error", "close"]) {
        stream.on(name, () => events.push(name));
      }
      return new Promise((resolve) => stream.on("close", () => resolve(events.join(" "))));
    }

    test("a large file goes in and comes out, with Node's events and counts", async () => {
      const { volume, fs } = await begin();
      const data = bytes(9 * MiB + 5);
      const parts = times(145, (i) => data.subarray(i * 64 * KiB, (i + 1) * 64 * KiB));
      const first = fs.createWriteStream("/a", { mode: 0o600 });
      await pipeline(Readable.from(parts), first);
      const [from, to] = [fs.createReadStream("/a"), fs.createWriteStream("/b")];
      const events = Promise.all([eventsOf(from), eventsOf(to)]);
      expect([from.pending, to.fd]).toEqual([true, null]);
      from.pipe(to);
      expect(await events).toEqual(["open ready end close", "open ready finish close"]);
      expect([from.bytesRead, to.bytesWritten]).toEqual([data.length, data.length]);
      expectBytes(await volume.readFile("/b"), data);
      expect((await volume.stat("/a")).mode).toBe(0o100600);
    });

    test("ranges, flags, encodings and chunk sizes are honoured", async () => {
      const { fs, text } = await begin();
      const write = (data, options) => once(fs.createWriteStream("/f", options).end(data), "close");
      await write("0123456789");
      await write("c3a9", { flags: "r+", start: 2, encoding: "hex" });
      await write("!", { flags: "a", flush: true });
      expect(await codeOf(write("lost", { flags: "wx" }))).toBe("EEXIST");
      expect(await text("/f")).toBe("01é456789!");
      for (const flags of ["r", "r+"]) {
        const options = { flags, start: 1, end: 5, highWaterMark: 2, encoding: "utf8" };
        const chunks = [];
        await once(
          fs.createReadStream("/f", options).on("data", (c) => chunks.push(c)),
          "close",
        );
        expect(chunks).toEqual(["1", "é4", "5"]);
      }
      expect(await eventsOf(fs.ReadStream("/none"))).toBe("error close");
      expect(await codeOf(collect(fs.createReadStream("/")))).toBe("EISDIR");
      expect(() => fs.createReadStream("/f", { start: 2, end: 1 })).toThrow("out of range");
    });

    test("a log shows as it is written, and a write's callback means that it is there", async () => {
      const { fs, text } = await begin();
      const log = fs.createWriteStream("/log", { flags: "a" });
      log.write("one\n");
      await vi.waitFor(async () => expect(await text("/log")).toBe("one\n"), PATIENTLY);
      const bulk = "x".repeat(100 * KiB);
      log.write(bulk);
      await vi.waitFor(() => expect(log.bytesWritten).toBe(4 + bulk.length), PATIENTLY);
      await new Promise((resolve) => log.write(bulk, resolve));
      expect(log.bytesWritten).toBe(4 + 2 * bulk.length);
      log.write(bulk);
      await once(log.destroy(), "close");
      expect((await text("/log")).length).toBe(4 + 3 * bulk.length);
    });

    test.for([100, 300 * KiB, 9 * MiB])(
      "nothing of a failed pipe of %i bytes lands later",
      async (size) => {
        const { fs } = await begin();
        async function fail() {
          const stream = fs.createWriteStream("/f");
          const closed = new Promise((resolve) => stream.on("close", resolve));
          // With a generator, `pipeline` rejects without waiting for the stream to close.
          async function* source() {
            yield bytes(size);
            if (stream.pending) await once(stream, "ready");
            throw new Error("dropped");
          }
          await expect(pipeline(source, stream)).rejects.toThrow("dropped");
          return { closed };
        }
        const first = await fail();
        await pipeline(Readable.from(["good"]), fs.createWriteStream("/f"));
        await first.closed;
        expectBytes(await fs.promises.readFile("/f"), Buffer.from("good"));

        const second = await fail();
        const { size: stored } = await fs.promises.stat("/f");
        await fs.promises.appendFile("/f", bytes(size).subarray(stored));
        await second.closed;
        expectBytes(await fs.promises.readFile("/f"), bytes(size));
      },
    );

    test("calls on a handle or a descriptor come after what its stream has taken", async () => {
      const { fs, call, text } = await begin();
      const bulk = "x".repeat(300 * KiB);
      const handle = await fs.promises.open("/f", "w");
      const stream = handle.createWriteStream();
      stream.write(bulk);
      await once(stream, "drain");
      await Promise.all([handle.write("1"), handle.write("2")]);
      stream.write(bulk);
      await once(stream, "drain");
      await call("fsync", stream.fd);
      expect((await text("/f")) === `${bulk}12${bulk}`).toBe(true);
      stream.write(bulk);
      await once(stream, "drain");
      await Promise.all([handle.write("3"), handle.close()]);
      expect((await text("/f")) === `${bulk}12${bulk}${bulk}3`).toBe(true);
    });

    test("a write that fails in the background fails the stream", async () => {
      const { volume, fs } = await begin();
      const stream = fs.createWriteStream("/f");
      await once(stream, "ready");
      await volume.unlink("/f");
      stream.write("lost");
      expect((await once(stream, "error"))[0].code).toBe("ESTALE");
      await volume.writeFile("/f", "");
      const readOnly = fs.createWriteStream("/f", { flags: "r" });
      expect(await codeOf(pipeline(Readable.from([bytes(20 * MiB)]), readOnly))).toBe("EBADF");
    });

    test("a reader keeps its version when the file is replaced", async () => {
      const { volume, fs } = await begin();
      await volume.writeFile("/f", bytes(5 * MiB));
      await volume.writeFile("/new", "new");
      const stream = fs.createReadStream("/f");
      await once(stream, "readable");
      await volume.rename("/new", "/f");
      expectBytes(Buffer.concat(await collect(stream)), bytes(5 * MiB));
    });

    test("without autoClose the descriptor stays open, and a signal ends a stream", async () => {
      const { fs, call } = await begin();
      const kept = fs.createWriteStream("/f", { autoClose: false }).end("abc");
      await once(kept, "finish");
      const { fd } = kept;
      expect((await call("fstat", fd)).size).toBe(3);
      await promisify(kept.close).call(kept);
      expect(await codeOf(call("fstat", fd))).toBe("EBADF");

      const stop = new AbortController();
      const aborted = fs.createReadStream("/f", { signal: stop.signal });
      const [opened] = await once(aborted, "open");
      const events = eventsOf(aborted);
      stop.abort();
      expect(await events).toMatch(/error close$/);
      expect(await codeOf(call("fstat", opened))).toBe("EBADF");
    });

    test("closing a handle writes what its stream has taken, and ends its readers", async () => {
      const { fs, text } = await begin();
      const handle = await fs.promises.open("/f", "w+");
      const events = [handle.createReadStream(), handle.createWriteStream()].map((stream) => {
        stream.write?.("x".repeat(100 * KiB));
        return eventsOf(stream);
      });
      await handle.close();
      expect((await text("/f")).length).toBe(100 * KiB);
      expect(await Promise.all(events)).toEqual(["close", "finish close"]);
    });

    test("without autoClose a failure leaves the handle open, and closing it does not hang", async () => {
      const { fs } = await begin();
      const handle = await fs.promises.open("/");
      const reader = handle.createReadStream({ autoClose: false }).resume();
      expect((await once(reader, "error"))[0].code).toBe("EISDIR");
      const writer = handle.createWriteStream({ autoClose: false });
      writer.write("x");
      expect((await once(writer, "error"))[0].code).toBe("EBADF");
      expect((await handle.stat()).isDirectory()).toBe(true);

      const late = handle.createWriteStream({ autoClose: false });
      late.write("x");
      const events = eventsOf(late);
      await handle.close();
      expect(await events).toBe("error close");
    });

    test("a handle has streams and lines", async () => {
      const { fs } = await begin();
      const open = (flags?: string) => fs.promises.open("/f", flags);
      const writer = await open("w");
      await pipeline(Readable.from(["a\r\n", "\nb"]), writer.createWriteStream());
      await vi.waitFor(() => expect(writer.fd).toBe(-1), PATIENTLY);
      expect((await collect((await open()).createReadStream({ start: 3 }))).join("")).toBe("\nb");
      expect(await collect((await open()).readLines())).toEqual(["a", "", "b"]);
      const lines = [];
      await once(
        (await open()).readLines().on("line", (line) => lines.push(line)),
        "close",
      );
      expect(lines).toEqual(["a", "", "b"]);
      const web = (await open()).readableWebStream({ autoClose: true });
      expect(await new Response(web).text()).toBe("a\r\n\nb");
    });
  });

  describe("watching", () => {
    test("watch emits changes until it is closed, and an error if there is no such path", async () => {
      const { volume, fs } = await begin();
      const watcher = fs.watch("/", { ignore: ["*.tmp", /^skip/] });
      const change = once(watcher, "change");
      for (const name of ["a.tmp", "skipped", "seen"]) await volume.writeFile(name, "");
      expect(await change).toEqual(["rename", "seen"]);
      watcher.close();
      await once(watcher, "close");
      expect((await once(fs.watch("/none"), "error"))[0].code).toBe("ENOENT");

      const changes = fs.promises.watch("/", "buffer");
      const next = changes.next();
      await volume.unlink("/seen");
      expect((await next).value).toEqual({ eventType: "rename", filename: Buffer.from("seen") });
      await changes.return();
    });

    test("watchFile sees a file come, change and go", async () => {
      const { volume, fs } = await begin();
      const watcher = fs.watchFile("/f", { interval: 5 }, () => {});
      async function sizesAfter(change: () => unknown) {
        const [stats] = await Promise.all([once(watcher, "change"), change()]);
        return stats.map((stat) => (stat.isFile() ? stat.size : "none"));
      }
      expect(await sizesAfter(() => {})).toEqual(["none", "none"]);
      expect(await sizesAfter(() => volume.writeFile("/f", "a"))).toEqual([1, "none"]);
      expect(await sizesAfter(() => volume.writeFile("/f", "ab"))).toEqual([2, 1]);
      expect(await sizesAfter(() => volume.unlink("/f"))).toEqual(["none", 2]);
      fs.unwatchFile("f");
      await once(watcher, "stop");
    });
  });
}
