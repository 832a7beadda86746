import { expect, test } from "vitest";
import { bytes, codeOf, collect, drain, expectBytes, KiB, MiB, seeded } from "../support/data.ts";
import type { Begin } from "./begin.ts";

const text = (view: Uint8Array) => new TextDecoder().decode(view);

export function handles(begin: Begin) {
  test("calls with no position move the handle's own, in the order made", async () => {
    const { fs, dir } = await begin();
    const file = await fs.open(`${dir}/f`, "w+");
    await Promise.all([file.write("one "), file.write("two "), file.writeFile("three")]);
    expect(await file.write("TWO", 4)).toEqual({ bytesWritten: 3, buffer: "TWO" });
    await file.sync();
    expect((await file.read(new Uint8Array(4))).bytesRead).toBe(0);

    const reader = await fs.open(`${dir}/f`);
    const buffer = new Uint8Array(6).fill(46);
    expect(await reader.read(buffer, 1, 4, null)).toEqual({ bytesRead: 4, buffer });
    expect(text(buffer)).toBe(".one .");
    await reader.read({ buffer, position: 8 });
    expect(text(buffer)).toBe("three.");
    expect(await reader.readFile("utf8")).toBe("TWO three");
  });

  test("a write shows at once to other handles and clients, with no sync", async () => {
    const { fs, dir, stranger } = await begin();
    const writer = await fs.open(`${dir}/f`, "w");
    const reader = await fs.open(`${dir}/f`);
    await writer.write("now");
    expect(await (await stranger()).readFile(`${dir}/f`, "utf8")).toBe("now");
    expect(await reader.readFile("utf8")).toBe("now");
  });

  test("O_DIRECTORY refuses a file before O_TRUNC can empty it", async () => {
    const { fs, dir } = await begin();
    const { O_WRONLY, O_DIRECTORY, O_TRUNC } = fs.constants;
    const flag = O_WRONLY | O_DIRECTORY | O_TRUNC;
    await fs.writeFile(`${dir}/f`, "kept");
    expect(await codeOf(fs.open(`${dir}/f`, flag))).toBe("ENOTDIR");
    expect(await codeOf(fs.writeFile(`${dir}/f`, "", { flag }))).not.toBe("ok");
    expect(await fs.readFile(`${dir}/f`, "utf8")).toBe("kept");
  });

  test("the flags say what a handle may do", async () => {
    const { fs, dir } = await begin();
    expect(await codeOf(fs.open(`${dir}/f`))).toBe("ENOENT");
    const appender = await fs.open(`${dir}/f`, "a", 0o600);
    await appender.write("ab");
    await appender.write("c", 0);
    await appender.sync();
    expect(await codeOf(appender.read(new Uint8Array(1)))).toBe("EBADF");
    expect(await codeOf(fs.open(`${dir}/f`, "wx"))).toBe("EEXIST");
    expect(await codeOf(fs.open(dir, "r+"))).toBe("EISDIR");

    const reader = await fs.open(`${dir}/f`, fs.constants.O_RDONLY);
    expect(await codeOf(reader.write("x"))).toBe("EBADF");
    expect(await codeOf(reader.truncate(0))).toBe("EINVAL");
    expect(await reader.stat()).toMatchObject({ size: 3, mode: 0o100600 });
    expect(await reader.readFile("utf8")).toBe("abc");
    await reader.sync();
    await reader.close();
    expect(await codeOf(reader.stat())).toBe("EBADF");
  });

  test("range writes and truncations of any size agree with an array", async () => {
    const { fs, dir } = await begin();
    const random = seeded(7);
    const file = await fs.open(`${dir}/f`, "w+");
    const model = new Uint8Array(7 * MiB);
    let size = 0;
    for (let step = 0; step < 60; step++) {
      const position = random.below(random.pick([40 * KiB, 6 * MiB]));
      if (step % 12 === 11) {
        await file.truncate(position);
        model.fill(0, position);
        size = position;
      } else {
        const data = bytes(1 + random.below(random.pick([100, 60 * KiB, 700 * KiB])), step);
        await file.write(data, 0, data.length, position);
        model.set(data, position);
        size = Math.max(size, position + data.length);
      }
      const start = random.below(size + 1);
      const { bytesRead, buffer } = await file.read(new Uint8Array(200 * KiB).fill(1), {
        position: start,
      });
      expectBytes(
        buffer.subarray(0, bytesRead),
        model.subarray(start, Math.min(size, start + 200 * KiB)),
      );
    }
    await file.close();
    expectBytes(await fs.readFile(`${dir}/f`), model.subarray(0, size));
  });

  test("a handle follows its file, and leaves alone the file that takes its name", async () => {
    const { fs, dir, stranger } = await begin();
    const other = await stranger();
    let path = `${dir}/f`;
    const file = await fs.open(path, "a+");
    for (const name of ["a", "b", "c", "d"]) {
      await other.mkdir(`${dir}/${name}`);
      await other.rename(path, `${dir}/${name}/f`);
      await other.writeFile(path, "usurper");
      await file.write(name);
      await file.sync();
      expect(await other.readFile(path, "utf8")).toBe("usurper");
      path = `${dir}/${name}/f`;
    }
    await other.rename(`${dir}/d`, `${dir}/a/moved`);
    await file.write(bytes(MiB));
    await file.sync();
    const contents = await other.readFile(`${dir}/a/moved/f`);
    expect([text(contents.subarray(0, 4)), contents.length]).toEqual(["abcd", 4 + MiB]);
  });

  test.each([
    ["unlinked", (fs, dir) => fs.unlink(`${dir}/d/f`)],
    ["renamed over", (fs, dir) => fs.rename(`${dir}/g`, `${dir}/d/f`)],
    ["removed with its directory", (fs, dir) => fs.rm(`${dir}/d`, { recursive: true })],
  ])("a handle on a file that was %s is stale", async (_, remove) => {
    const { fs, dir } = await begin();
    await fs.mkdir(`${dir}/d`);
    await fs.writeFile(`${dir}/g`, "g");
    const file = await fs.open(`${dir}/d/f`, "w+");
    await remove(fs, dir);
    await fs.mkdir(`${dir}/d`, { recursive: true });
    await fs.writeFile(`${dir}/d/f`, "new");
    expect(await codeOf(file.write("old"))).toBe("ESTALE");
    expect(await codeOf(file.readFile())).toBe("ESTALE");
    expect(await fs.readFile(`${dir}/d/f`, "utf8")).toBe("new");
  });

  test("a bad offset, length or position is refused, and writes nothing", async () => {
    const { fs, dir } = await begin();
    const file = await fs.open(`${dir}/f`, "w+");
    const data = new Uint8Array(4);
    for (const range of [[5], [-1], [1, 4], [0, 4, 1.5], [0, 4, -2], [0, 4, 2 ** 53]]) {
      expect(await codeOf(file.write(data, ...range)), String(range)).toBe("ERR_OUT_OF_RANGE");
    }
    expect(await codeOf(file.write(data, 0, 4, 2 ** 52))).toBe("EFBIG");
    expect((await file.stat()).size).toBe(0);
  });

  test("readFile, writeFile and appendFile take a handle for a path", async () => {
    const { fs, dir } = await begin();
    const writer = await fs.open(`${dir}/f`, "w");
    await fs.writeFile(writer, "a");
    await fs.appendFile(writer, "62", "hex");
    await writer.close();
    expect(await fs.readFile(await fs.open(`${dir}/f`), "utf8")).toBe("ab");
  });

  test("text is written whatever length comes with it, but not half a byte of hex", async () => {
    const { fs, dir } = await begin();
    const file = await fs.open(`${dir}/f`, "w+");
    expect((await file.write("abcd", 0, 4)).bytesWritten).toBe(4);
    expect(await codeOf(file.write("abc", 0, "hex"))).toBe("ERR_INVALID_ARG_VALUE");
    expect(await file.readFile("utf8")).toBe("abcd");
  });

  test("a position may be any that Linux takes", async () => {
    const { fs, dir } = await begin();
    await fs.writeFile(`${dir}/f`, "abcd");
    const file = await fs.open(`${dir}/f`, "r+");
    const buffer = new Uint8Array(1);
    expect((await file.read(buffer, 0, 1, 2n ** 62n)).bytesRead).toBe(0);
    expect(await codeOf(file.read(buffer, 0, 1, 2n ** 63n - 1n))).toBe("ERR_OUT_OF_RANGE");
    expect(await codeOf(file.write(buffer, 0, 1, 2n ** 62n))).toBe("EFBIG");
    expect(await codeOf(file.read(0, 0, 0, 0))).toBe("ERR_INVALID_ARG_TYPE");
  });

  test("each open handle has a number of its own", async () => {
    const { fs, dir } = await begin();
    const [a, b] = await Promise.all([fs.open(dir), fs.open(dir)]);
    expect(Math.abs(a.fd - b.fd)).toBeGreaterThan(0);
    await a.close();
    expect(a.fd).toBe(-1);
  });

  test("writev gathers and readv scatters", async () => {
    const { fs, dir } = await begin();
    const file = await fs.open(`${dir}/f`, "w+");
    const parts = [Uint8Array.of(1, 2), new Uint8Array(), new DataView(Uint8Array.of(3).buffer)];
    expect(await file.writev(parts)).toEqual({ bytesWritten: 3, buffers: parts });
    await file.writev([Uint8Array.of(4)]);
    const buffers = [new Uint8Array(2), Uint8Array.of(9, 9)];
    expect((await file.readv(buffers, 1)).bytesRead).toBe(3);
    expect(buffers).toEqual([Uint8Array.of(2, 3), Uint8Array.of(4, 9)]);
    expect(await codeOf(file.writev([Uint8Array.of(5), "6"]))).toBe("ERR_INVALID_ARG_TYPE");
    expect((await file.stat()).size).toBe(4);
  });

  test("a web stream reads on from the handle's position, and ends with the handle", async () => {
    const { fs, dir } = await begin();
    await fs.writeFile(`${dir}/f`, bytes(2 * MiB));
    const file = await fs.open(`${dir}/f`);
    await file.read(new Uint8Array(3));
    const stream = file.readableWebStream({ autoClose: true });
    expect(() => file.readableWebStream()).toThrow("a web stream already");
    expectBytes(await drain(stream), bytes(2 * MiB).subarray(3));
    expect(file.fd).toBe(-1);

    const other = await fs.open(`${dir}/f`);
    const reader = other.readableWebStream().getReader({ mode: "byob" });
    expect((await reader.read(new Uint8Array(5))).value).toEqual(bytes(2 * MiB).slice(0, 5));
    await reader.cancel();
    expect((await other.stat()).size).toBe(2 * MiB);

    const closed = await fs.open(`${dir}/f`);
    const cut = closed.readableWebStream();
    await closed.close();
    expect((await drain(cut)).length).toBe(0);
  });

  test("readLines takes any line ending, and a character or a CRLF that spans blocks", async () => {
    const { fs, dir } = await begin();
    const lines = ["x".repeat(256 * KiB - 1), `${"y".repeat(MiB - 2)}é`, "", "a", "last"];
    await fs.writeFile(`${dir}/f`, `${lines[0]}\r\n${lines[1]}\n\na\rlast`);
    const read = await collect((await fs.open(`${dir}/f`)).readLines());
    expect(read.map((line, index) => line === lines[index])).toEqual(lines.map(() => true));
    const file = await fs.open(`${dir}/f`);
    const start = (await file.stat()).size - 6;
    expect(await collect(file.readLines({ start, end: start + 3 }))).toEqual(["a", "la"]);
  });
}
