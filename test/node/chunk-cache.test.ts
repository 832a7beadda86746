import { describe, expect, test } from "vitest";
import { ChunkCache } from "../../client-sdk/data/chunk-cache.ts";
import { bytes, codeOf, drain, expectBytes, KiB, MiB, seeded, times } from "../support/data.ts";
import { useServer } from "../support/use-server.ts";
import { watchedClient } from "../support/watched-client.ts";

const server = useServer();
const CONTENTS = bytes(MiB);

async function begin(options = {}) {
  const volume = await server.createVolume();
  const { fs, watch } = watchedClient(server, { volume, ...options });
  // A client keeps what it has written itself.
  const write = async (path: string) => {
    await using writer = server.connect({ volume });
    await writer.writeFile(path, CONTENTS);
  };
  await write("/f");
  /** Holds the chunk fetches back until the returned function is called. */
  function holdGets() {
    const { promise, resolve } = Promise.withResolvers<void>();
    watch.onGet = (send) => promise.then(send);
    return resolve;
  }
  return { fs, watch, holdGets, write };
}

describe.each(["none", "coherent", "close-to-open"])("with cache %s", (cache) => {
  test("concurrent readers share one fetch, and no memory", async () => {
    const { fs, watch } = await begin({ cache });
    const scribble = async (start: number) => {
      const { value } = await fs.readStream("/f", { start }).getReader().read();
      expectBytes(value, CONTENTS.subarray(start));
      new Uint8Array(value.buffer).fill(0);
    };
    await Promise.all([0, 0, 1, 500 * KiB, 0].map(scribble));
    expect(watch.gets).toHaveLength(1);
    await scribble(0);
    await scribble(7);
    expect(watch.gets).toHaveLength(cache === "none" ? 3 : 1);
  });

  test("one reader's abort leaves the others their fetch", async () => {
    const { fs, watch, holdGets } = await begin({ cache });
    const release = holdGets();
    const controller = new AbortController();
    const first = codeOf(fs.readFile("/f", { signal: controller.signal }));
    const second = fs.readFile("/f");
    await expect.poll(() => watch.gets.length).toBe(1);
    controller.abort();
    expect(await first).toBe("ABORT_ERR");
    release();
    expectBytes(await second, CONTENTS);
    expect(watch.gets.map(({ aborted }) => aborted)).toEqual([false]);
  });

  test("the last reader's abort stops the fetch", async () => {
    const { fs, watch, holdGets } = await begin({ cache });
    const release = holdGets();
    const controllers = times(2, () => new AbortController());
    const reads = controllers.map(({ signal }) => codeOf(fs.readFile("/f", { signal })));
    await expect.poll(() => watch.gets.length).toBe(1);
    for (const controller of controllers) controller.abort();
    expect(await Promise.all(reads)).toEqual(["ABORT_ERR", "ABORT_ERR"]);
    expect(watch.gets[0].aborted).toBe(true);
    release();
    expectBytes(await fs.readFile("/f"), CONTENTS);
  });

  test("damaged bytes are not kept", async () => {
    const { fs, watch } = await begin({ cache });
    watch.onGet = async (send) => new Response((await (await send()).bytes()).fill(0, 5, 9));
    expect(await codeOf(fs.readFile("/f"))).toBe("EIO");
    watch.onGet = (send) => send();
    expectBytes(await fs.readFile("/f"), CONTENTS);
  });
});

test("a range is put together from what is kept and what is not", async () => {
  const { fs, watch } = await begin({ cache: "coherent" });
  const read = async (start: number, end: number) => {
    const part = await drain(fs.readStream("/f", { start, end: end - 1 }));
    expectBytes(part, CONTENTS.subarray(start, end));
    return watch.gets.splice(0).length;
  };
  expect(await read(300 * KiB, 301 * KiB)).toBe(1);
  expect(await read(260 * KiB, 380 * KiB)).toBe(0);
  expect(await read(0, MiB)).toBe(2);
  expect(await read(1, MiB - 1)).toBe(0);
});

test("the chunk that was used longest ago goes first", async () => {
  const { fs, watch, write } = await begin({ cache: "close-to-open", cacheBytes: 5 * MiB });
  for (const name of "abc") await write(name);
  const fetched = [];
  for (const name of "abacab") {
    await fs.readFile(name);
    fetched.push(watch.gets.splice(0).length);
  }
  expect(fetched).toEqual([1, 1, 0, 1, 0, 1]);
});

describe("by itself", () => {
  const chunk = { blob: "b", index: 0, chunkLength: MiB };
  const { signal } = new AbortController();

  test("a lone reader gets the fetched memory, when nothing is kept", async () => {
    const fetched = CONTENTS.slice();
    const cache = new ChunkCache(async () => fetched, 0);
    const part = await cache.read({ ...chunk, offset: 1, length: MiB - 1 }, signal);
    expect(part.buffer === fetched.buffer).toBe(true);
  });

  test.each([0, 300 * KiB, 2 * MiB])("random readers stay within %i bytes", async (maxBytes) => {
    const { below, chance } = seeded(maxBytes);
    const cache = new ChunkCache(async ({ offset, length }) => {
      for (let turns = below(20); turns > 0; turns--) await null;
      return CONTENTS.slice(offset, offset + length);
    }, maxBytes);
    const reader = async () => {
      for (let step = 0; step < 50; step++) {
        const offset = below(MiB);
        const span = { ...chunk, index: below(3), offset, length: 1 + below(MiB - offset) };
        const controller = new AbortController();
        const read = cache.read(span, controller.signal);
        if (chance(0.2)) {
          controller.abort();
          await expect(read).rejects.toThrow("aborted");
        } else {
          const part = await read;
          expectBytes(part, CONTENTS.subarray(offset, offset + span.length));
          part.fill(0);
        }
        expect(cache.bytes).toBeLessThanOrEqual(maxBytes);
      }
    };
    await Promise.all(times(6, reader));
  });
});
