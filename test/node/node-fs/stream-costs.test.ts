/** A stream deals in chunks of 64 KiB, and must not make a call for each. */
import { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { expect, test, vi } from "vitest";
import { nodeFs } from "../../../client-sdk/node-fs/index.ts";
import { bytes, collect, expectBytes, KiB, MiB, times } from "../../support/data.ts";
import { useServer } from "../../support/use-server.ts";
import { watchedClient } from "../../support/watched-client.ts";

const server = useServer();
const DATA = bytes(24 * MiB);

async function begin() {
  const { fs: volume, watch } = watchedClient(server, { volume: await server.createVolume() });
  const count = (op: string) => watch.takeCalls().filter((call) => call === op).length;
  return { volume, fs: nodeFs(volume), count };
}

test("a pipe writes 8 MiB at a time, even from a source that reuses its memory", async () => {
  const { volume, fs, count } = await begin();
  const stream = fs.createWriteStream("/f");
  await new Promise((resolve) => stream.on("ready", resolve));
  count("write");
  // With the timers stopped, a slow machine cannot make a batch leave before it is full.
  vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] });
  const part = Buffer.alloc(64 * KiB);
  for (let offset = 0; offset < DATA.length; offset += part.length) {
    part.set(DATA.subarray(offset, offset + part.length));
    if (!stream.write(part)) await new Promise((resolve) => stream.once("drain", resolve));
  }
  vi.useRealTimers();
  await new Promise((resolve) => stream.close(resolve));
  expect(count("write")).toBe(3);
  expectBytes(await volume.readFile("/f"), DATA);
});

test("lines that are written together travel together", async () => {
  const { volume, fs, count } = await begin();
  const lines = times(2000, (index) => `${index}\n`);
  await pipeline(Readable.from(lines), fs.createWriteStream("/log"));
  expect(count("write")).toBeLessThan(10);
  expect(await volume.readFile("/log", "utf8")).toBe(lines.join(""));
});

test("a path is read with one call, and a descriptor in growing blocks", async () => {
  const { volume, fs, count } = await begin();
  await volume.writeFile("/f", DATA);
  const chunks = await collect(fs.createReadStream("/f"));
  expect(count("read")).toBe(1);
  expectBytes(Buffer.concat(chunks), DATA);
  const handle = await fs.promises.open("/f");
  expectBytes(Buffer.concat(await collect(handle.createReadStream())), DATA);
  expect(count("read")).toBe(7);
});
