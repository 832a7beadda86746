import { createHash } from "node:crypto";
import { describe, expect, test } from "vitest";
import { CHUNK_BYTES, sealChunk, sealedRange, unsealSpan } from "../../protocol/format/chunks.ts";
import { childSlot, ROOT_SLOT, ShardMap } from "../../protocol/format/slots.ts";
import { toHex } from "../../protocol/model/bytes.ts";
import { bytes, codeOf, expectBytes, KiB, MiB, times } from "../support/data.ts";

describe("slots", () => {
  test("the hash is the one that volumes were stored with", () => {
    const names = ["a", "reports", "é", "😀"];
    expect(names.map((name) => childSlot(ROOT_SLOT, name))).toEqual([
      444641715, 4094589990, 3136788073, 1787143206,
    ]);
    expect(childSlot(0xffff_ffff, "a")).toBe(4088226457);
  });

  test("numbered names spread evenly over shards", () => {
    const map = new ShardMap(4);
    const shards = times(16_000, (index) => map.shardOf(childSlot(ROOT_SLOT, `dir-${index}`)));
    const counts = [...Map.groupBy(shards, (shard) => shard).values()].map(({ length }) => length);
    expect(counts).toHaveLength(16);
    expect(Math.max(...counts) - Math.min(...counts)).toBeLessThan(200);
  });

  test("a map learns of a shard's deeper range, and ignores older news", () => {
    const map = new ShardMap(1);
    map.learn({ index: 1, depth: 3 });
    map.learn({ index: 1, depth: 2 });
    expect(map.shards().sort()).toEqual([0, 1, 3, 5]);
    expect(times(8, (slot) => map.shardOf(slot))).toEqual([0, 1, 0, 3, 0, 5, 0, 3]);
  });
});

describe("chunks", () => {
  const chunk = { blob: "0123456789abcdef01234567", index: 3 };
  const contents = bytes(300 * KiB);
  const spanOf = (offset: number, length: number) => ({
    ...chunk,
    offset,
    length,
    chunkLength: contents.length,
  });
  async function fetched(span) {
    const { offset, length } = sealedRange(span);
    return (await sealChunk(chunk, contents)).slice(offset, offset + length);
  }

  test("the layout is the one that volumes were stored with", async () => {
    const sealed = await sealChunk(chunk, contents);
    const second = sealed.subarray(128 * KiB + 32, 2 * (128 * KiB + 32));
    const seal = createHash("sha256")
      .update(contents.subarray(128 * KiB, 256 * KiB))
      .update(chunk.blob)
      .update(Uint8Array.of(0, 0, 0, 3, 0, 0, 0, 1));
    expect(CHUNK_BYTES).toBe(4 * MiB);
    expect(sealed.length).toBe(contents.length + 3 * 32);
    expectBytes(second.subarray(0, -32), contents.subarray(128 * KiB, 256 * KiB));
    expect(toHex(second.subarray(-32))).toBe(seal.digest("hex"));
  });

  test.each([
    [0, 1],
    [128 * KiB - 1, 2],
    [128 * KiB, 128 * KiB],
    [5, 300 * KiB - 5],
  ])("%i + %i is read from its own blocks alone", async (offset, length) => {
    const span = spanOf(offset, length);
    const read = await unsealSpan(span, await fetched(span));
    expectBytes(read, contents.subarray(offset, offset + length));
  });

  test("a sound block in the wrong place is refused", async () => {
    const first = spanOf(0, 10);
    const others = [
      spanOf(128 * KiB, 10),
      { ...first, index: 4 },
      { ...first, blob: "f".repeat(24) },
    ];
    for (const span of others)
      expect(await codeOf(unsealSpan(span, await fetched(first)))).toBe("EIO");
  });
});
