import { expect, test } from "vitest";
import { CHUNK_BYTES } from "../../protocol/format/chunks.ts";
import { bytes, codeOf, drain, expectBytes, KiB, MiB } from "../support/data.ts";
import type { Begin } from "./begin.ts";

export function streams(begin: Begin) {
  test("a stream of unknown length goes in whole, and any range comes out", async () => {
    const { fs, dir } = await begin();
    const whole = bytes(2 * CHUNK_BYTES + 12_345);
    const writer = fs.writeStream(`${dir}/f`).getWriter();
    const reused = new Uint8Array(777_777);
    for (let offset = 0; offset < whole.length; offset += reused.length) {
      const part = whole.subarray(offset, offset + reused.length);
      reused.set(part);
      await writer.write(reused.subarray(0, part.length));
    }
    expect(await codeOf(fs.stat(`${dir}/f`))).toBe("ENOENT");
    await writer.close();

    expectBytes(await drain(fs.readStream(`${dir}/f`)), whole);
    for (const [start, end] of [
      [0, 0],
      [128 * KiB - 1, 128 * KiB],
      [CHUNK_BYTES - 3, 2 * CHUNK_BYTES + 3],
      [whole.length - 1, whole.length + 100],
      [whole.length + 5, Infinity],
    ]) {
      expectBytes(
        await drain(fs.readStream(`${dir}/f`, { start, end })),
        whole.subarray(start, end + 1),
      );
    }
  });

  test("a stream takes text, and an empty one makes an empty file", async () => {
    const { fs, dir } = await begin();
    await new Blob([]).stream().pipeTo(fs.writeStream(`${dir}/empty`));
    const writer = fs.writeStream(`${dir}/empty`, { flag: "a" }).getWriter();
    expect((await fs.stat(`${dir}/empty`)).size).toBe(0);
    await writer.write("é");
    await writer.close();
    expect(await fs.readFile(`${dir}/empty`, "utf8")).toBe("é");
  });

  test("an aborted stream, a failing source and a signal all leave the old file", async () => {
    const { fs, dir } = await begin();
    await fs.writeFile(`${dir}/f`, "old");

    const writer = fs.writeStream(`${dir}/f`).getWriter();
    await writer.write(bytes(CHUNK_BYTES + 1));
    await writer.abort();

    async function* failing() {
      yield bytes(CHUNK_BYTES);
      throw new Error("the source failed");
    }
    await expect(fs.writeFile(`${dir}/f`, failing())).rejects.toThrow("the source failed");

    const controller = new AbortController();
    const options = { signal: controller.signal, onProgress: () => controller.abort() };
    await expect(fs.writeFile(`${dir}/f`, bytes(MiB), options)).rejects.toMatchObject({
      name: "AbortError",
      code: "ABORT_ERR",
    });
    expect(await codeOf(fs.readFile(`${dir}/f`, options))).toBe("ABORT_ERR");
    expect(await fs.readFile(`${dir}/f`, "utf8")).toBe("old");
  });

  test("progress rises to the total, up and down", async () => {
    const { fs, dir } = await begin();
    const total = CHUNK_BYTES + 10;
    for (const transfer of [
      (onProgress) => fs.writeFile(`${dir}/f`, bytes(total), { onProgress }),
      (onProgress) => fs.readFile(`${dir}/f`, { onProgress }),
    ]) {
      const reports = [];
      await transfer((report) => reports.push(report));
      expect(reports).toHaveLength(2);
      expect(reports[0].loaded).toBeLessThan(total);
      expect(reports[1]).toEqual({ loaded: total, total });
    }
  });

  test("a reader keeps its version while the file is replaced and removed", async () => {
    const { fs, dir } = await begin();
    const old = bytes(6 * CHUNK_BYTES);
    await fs.writeFile(`${dir}/f`, old);
    const stream = fs.readStream(`${dir}/f`);
    const reader = stream.getReader();
    const { value: first } = await reader.read();
    reader.releaseLock();
    await fs.writeFile(`${dir}/f`, "new");
    await fs.unlink(`${dir}/f`);
    expectBytes(await drain(stream), old.subarray(first.length));
  });

  test("a stream's errors are the file's", async () => {
    const { fs, dir } = await begin();
    expect(await codeOf(fs.readStream(`${dir}/none`).getReader().read())).toBe("ENOENT");
    expect(await codeOf(fs.readStream(dir).getReader().read())).toBe("EISDIR");
    const writer = fs.writeStream(`${dir}/none/f`).getWriter();
    writer.closed.catch(() => {});
    expect(await codeOf(writer.close())).toBe("ENOENT");
  });

  test("an upload lands at its path even if another directory has taken the parent's name", async () => {
    const { fs, dir } = await begin();
    await fs.mkdir(`${dir}/target`);
    for (const name of ["a", "b", "c"]) {
      const writer = fs.writeStream(`${dir}/target/f`).getWriter();
      await writer.write(bytes(CHUNK_BYTES + 5));
      await fs.rename(`${dir}/target`, `${dir}/was-${name}`);
      await fs.mkdir(`${dir}/${name}`);
      await fs.rename(`${dir}/${name}`, `${dir}/target`);
      await writer.close();
      expectBytes(await fs.readFile(`${dir}/target/f`), bytes(CHUNK_BYTES + 5));
    }
    expect(await fs.readdir(`${dir}/was-a`)).toEqual([]);
  });

  test("a signal ends a write whose source has stalled, and cancels the source", async () => {
    const { fs, dir } = await begin();
    const path = `${dir}/f`;
    await fs.writeFile(path, "old");
    for (const write of [
      (source: ReadableStream, signal: AbortSignal) => fs.writeFile(path, source, { signal }),
      (source: ReadableStream, signal: AbortSignal) =>
        source.pipeTo(fs.writeStream(path, { signal })),
    ]) {
      const controller = new AbortController();
      let isCancelled = false;
      const source = new ReadableStream({
        start: (stream) => stream.enqueue(bytes(10)),
        cancel() {
          isCancelled = true;
        },
      });
      const outcome = codeOf(write(source, controller.signal));
      await fs.stat(path);
      controller.abort();
      expect(await outcome).toBe("ABORT_ERR");
      await expect.poll(() => isCancelled).toBe(true);
      expect(await fs.readFile(path, "utf8")).toBe("old");
    }
  });

  test("an option that cannot be honoured is refused before anything changes", async () => {
    const { fs, dir } = await begin();
    const path = `${dir}/f`;
    await fs.writeFile(path, "old");
    expect(() => fs.writeStream(path, { flags: "a" } as object)).toThrow("use `flag`");
    expect(() => fs.writeStream(path, { flag: "r+", start: 1 } as object)).toThrow("use a handle");
    expect(() => fs.readStream(path, { wait: true })).toThrow("needs `follow`");
    const mistakes: object[] = [{ onProgress: true }, { signal: new AbortController() }];
    for (const options of mistakes) {
      expect(await codeOf(fs.writeFile(path, "new", options))).toBe("ERR_INVALID_ARG_TYPE");
    }
    expect(await fs.readFile(path, "utf8")).toBe("old");
  });
}
