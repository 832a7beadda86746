import { expect, test } from "vitest";
import { CHUNK_BYTES } from "../../protocol/format/chunks.ts";
import { LIMITS } from "../../protocol/model/limits.ts";
import { bytes, codeOf, collect, drain, expectBytes, KiB, MiB, UPLOADED } from "../support/data.ts";
import type { Begin } from "./begin.ts";

export function contents(begin: Begin) {
  const { inlineFileBytes, inlineWriteBytes } = LIMITS;

  test.each([
    0,
    1,
    inlineFileBytes,
    inlineFileBytes + 1,
    128 * KiB + 1,
    inlineWriteBytes,
    inlineWriteBytes + 1,
    CHUNK_BYTES,
    CHUNK_BYTES + 1,
  ])("a file of %i bytes comes back whole", async (size) => {
    const { fs, dir, stranger } = await begin();
    await fs.writeFile(`${dir}/f`, bytes(size));
    const other = await stranger();
    expectBytes(await other.readFile(`${dir}/f`), bytes(size));
    expect((await other.stat(`${dir}/f`)).size).toBe(size);
  });

  test("readFile gives a plain Uint8Array that owns its buffer", async () => {
    const { fs, dir } = await begin();
    await fs.writeFile(`${dir}/f`, "abc");
    const read = await fs.readFile(`${dir}/f`);
    expect(read).toStrictEqual(new Uint8Array([97, 98, 99]));
    expect(read.buffer.byteLength).toBe(3);
  });

  test("text is written and read in Node's encodings", async () => {
    const { fs, dir } = await begin();
    await fs.writeFile(`${dir}/f`, "\ufeffhé😀");
    expect(await fs.readFile(`${dir}/f`, "utf8")).toBe("\ufeffhé😀");
    expect(await fs.readFile(`${dir}/f`, { encoding: "hex" })).toBe("efbbbf68c3a9f09f9880");
    await fs.writeFile(`${dir}/f`, "aGk=", "base64");
    expect(await fs.readFile(`${dir}/f`, "latin1")).toBe("hi");
  });

  test("data may be a view, a buffer, a Blob, a stream or an iterable", async () => {
    const { fs, dir } = await begin();
    const abc = new TextEncoder().encode("_abc_");
    async function* generated() {
      yield "a";
      yield abc.subarray(2, 4);
    }
    const view = new DataView(abc.buffer, 1, 3);
    const blob = new Blob(["abc"]);
    for (const data of [
      view,
      abc.slice(1, 4).buffer,
      blob,
      blob.stream(),
      ["ab", "c"],
      generated(),
    ]) {
      await fs.writeFile(`${dir}/f`, data);
      expect(await fs.readFile(`${dir}/f`, "utf8")).toBe("abc");
      await fs.unlink(`${dir}/f`);
    }
  });

  test("an overwrite replaces a big file by a small one and back, under one inode", async () => {
    const { fs, dir } = await begin();
    await fs.writeFile(`${dir}/f`, bytes(MiB));
    const { ino } = await fs.stat(`${dir}/f`);
    await fs.writeFile(`${dir}/f`, "small");
    expect(await fs.readFile(`${dir}/f`, "utf8")).toBe("small");
    await fs.writeFile(`${dir}/f`, bytes(UPLOADED));
    expectBytes(await fs.readFile(`${dir}/f`), bytes(UPLOADED));
    expect((await fs.stat(`${dir}/f`)).ino).toBe(ino);
  });

  test("appends of every size follow each other", async () => {
    const { fs, dir } = await begin();
    const whole = bytes(2 * MiB);
    let end = 0;
    for (const size of [10, 30 * KiB, 10 * KiB, 256 * KiB, 0, 256 * KiB + 1, 1, MiB]) {
      await fs.appendFile(`${dir}/f`, whole.subarray(end, end + size));
      end += size;
    }
    expectBytes(await fs.readFile(`${dir}/f`), whole.subarray(0, end));
  });

  test("flags choose between creating, appending and overwriting in place", async () => {
    const { fs, dir } = await begin();
    expect(await codeOf(fs.writeFile(`${dir}/f`, "x", { flag: "r+" }))).toBe("ENOENT");
    await fs.writeFile(`${dir}/f`, "hello", { flag: "wx" });
    expect(await codeOf(fs.writeFile(`${dir}/f`, "x", { flag: "wx" }))).toBe("EEXIST");
    expect(await codeOf(fs.writeFile(`${dir}/f`, bytes(MiB), { flag: "ax" }))).toBe("EEXIST");
    expect(await codeOf(fs.writeFile(`${dir}/f`, "x", { flag: "r" }))).toBe("EBADF");
    await fs.writeFile(`${dir}/f`, "!", { flag: "a" });
    await fs.writeFile(`${dir}/f`, "J", { flag: "r+" });
    expect(await fs.readFile(`${dir}/f`, "utf8")).toBe("Jello!");
  });

  test.each([100, 200 * KiB, UPLOADED])(
    "what truncate cut from %i bytes does not come back",
    async (size) => {
      const { fs, dir } = await begin();
      await fs.writeFile(`${dir}/f`, bytes(size));
      await fs.truncate(`${dir}/f`, 10);
      await fs.truncate(`${dir}/f`, size);
      const expected = new Uint8Array(size);
      expected.set(bytes(size).subarray(0, 10));
      expectBytes(await fs.readFile(`${dir}/f`), expected);
    },
  );

  test("a hole of a terabyte takes no time, and reads as zeros", async () => {
    const { fs, dir } = await begin();
    await fs.writeFile(`${dir}/f`, "a");
    await fs.truncate(`${dir}/f`, 2 ** 40);
    await fs.appendFile(`${dir}/f`, "z");
    const tail = await drain(fs.readStream(`${dir}/f`, { start: 2 ** 40 - 2 }));
    expect([...tail]).toEqual([0, 0, 122]);
    expect(await codeOf(fs.readFile(`${dir}/f`))).toBe("ERR_FS_FILE_TOO_LARGE");
    expect(await codeOf(fs.truncate(`${dir}/f`, LIMITS.fileBytes + 1))).toBe("EFBIG");
  });

  test.each([5, MiB])("ifMatch lets only one write of %i bytes follow a version", async (size) => {
    const { fs, dir } = await begin();
    await fs.writeFile(`${dir}/f`, "old");
    const { etag: ifMatch } = await fs.stat(`${dir}/f`);
    const writes = [1, 2].map((seed) =>
      codeOf(fs.writeFile(`${dir}/f`, bytes(size, seed), { ifMatch })),
    );
    const codes = await Promise.all(writes);
    expect(codes.toSorted()).toEqual(["EPRECONDITION", "ok"]);
    expect(await codeOf(fs.appendFile(`${dir}/f`, "x", { ifMatch }))).toBe("EPRECONDITION");
    expect(await codeOf(fs.truncate(`${dir}/f`, 0, { ifMatch }))).toBe("EPRECONDITION");
    expect(await codeOf(fs.unlink(`${dir}/f`, { ifMatch }))).toBe("EPRECONDITION");
    expect(await codeOf(fs.writeFile(`${dir}/new`, "x", { ifMatch }))).toBe("EPRECONDITION");
    expectBytes(await fs.readFile(`${dir}/f`), bytes(size, 1 + codes.indexOf("ok")));
  });

  test.each([10, MiB])(
    "copyFile copies %i bytes and the mode, and the copy stands alone",
    async (size) => {
      const { fs, dir } = await begin();
      await fs.writeFile(`${dir}/a`, bytes(size), { mode: 0o700 });
      await fs.writeFile(`${dir}/b`, "old");
      expect(await codeOf(fs.copyFile(`${dir}/a`, `${dir}/b`, fs.constants.COPYFILE_EXCL))).toBe(
        "EEXIST",
      );
      await fs.copyFile(`${dir}/a`, `${dir}/b`);
      await fs.unlink(`${dir}/a`);
      expectBytes(await fs.readFile(`${dir}/b`), bytes(size));
      expect((await fs.stat(`${dir}/b`)).mode).toBe(0o100700);
    },
  );

  test("copyFile leaves a file that is its own destination alone, and takes ifMatch", async () => {
    const { fs, dir } = await begin();
    const [a, b] = [`${dir}/a`, `${dir}/b`];
    await Promise.all([fs.writeFile(a, "a"), fs.writeFile(b, "b"), fs.symlink("a", `${dir}/link`)]);
    const { etag } = await fs.stat(a);
    await fs.copyFile(a, `${dir}/link`);
    expect((await fs.stat(a)).etag).toBe(etag);
    expect(await codeOf(fs.copyFile(a, a, fs.constants.COPYFILE_EXCL))).toBe("EEXIST");

    expect(await codeOf(fs.copyFile(a, b, 0, { ifMatch: etag }))).toBe("EPRECONDITION");
    await fs.copyFile(b, a, 0, { ifMatch: etag });
    expect(await fs.readFile(a, "utf8")).toBe("b");
  });

  test("bytes turn into text as a Buffer does, wherever Node would give one", async () => {
    const { fs, dir } = await begin();
    await fs.writeFile(`${dir}/7`, "7");
    await fs.setxattr(`${dir}/7`, "user.n", "7");
    await fs.symlink("7", `${dir}/link`);
    const results = [
      await fs.readFile(`${dir}/7`),
      await (await fs.open(`${dir}/7`)).readFile(),
      ...(await collect(fs.readStream(`${dir}/7`))),
      await fs.getxattr(`${dir}/7`, "user.n"),
      await fs.readlink(`${dir}/link`, "buffer"),
      (await fs.readdir(dir, "buffer"))[0],
    ];
    expect(results.map((result) => JSON.parse(result))).toEqual([7, 7, 7, 7, 7, 7]);
    const { buffer } = await (await fs.open(`${dir}/7`)).read();
    expect(buffer.toString("utf8", 0, 1)).toBe("7");

    await fs.writeFile(`${dir}/big`, "hé".repeat(MiB));
    const read = await fs.readFile(`${dir}/big`);
    expect(`${read}`.length).toBe(2 * MiB);
    expect([read.toString("hex", 0, 3), read.toString("latin1", -5, 1)]).toEqual(["68c3a9", "h"]);
    expect([read.toString("utf8", 3, 1), read.toString("utf8", 0, -1)]).toEqual(["", ""]);
    expect(Object.keys(results[0])).toEqual(["0"]);
    read.slice(0, 1).fill(0);
    expect(read[0], "a slice is a copy").toBe(0x68);
  });
}
