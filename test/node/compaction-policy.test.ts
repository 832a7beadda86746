import { describe, expect, test } from "vitest";
import { unchangedRuns } from "../../durable-objects/shard/contents/unchanged-runs.ts";
import { LIMITS } from "../../protocol/model/limits.ts";
import { KiB, MiB, seeded } from "../support/data.ts";
import { FileModel } from "../support/file-model.ts";

const SIZE = 64 * MiB;
const PAGE = 4 * KiB;

/** Writes at random multiples of `length`, and gives the worst figures at any time. */
function scatter(file: FileModel, size: number, length: number, count: number) {
  const { below } = seeded(1);
  const worst = { amplification: 0, storedBytes: 0 };
  const { putBytes, written } = file;
  for (let index = 0; index < count; index++) {
    file.write(below(Math.floor(size / length)) * length, length);
    const amplification = (file.putBytes - putBytes) / (file.written - written);
    worst.amplification = Math.max(worst.amplification, amplification);
    if (index % 500 === 0) worst.storedBytes = Math.max(worst.storedBytes, file.storedBytes);
  }
  return worst;
}

function appended(size: number, length: number) {
  const file = new FileModel();
  for (let offset = 0; offset < size; offset += length) file.write(offset, length);
  return file;
}

describe("random writes never send R2 more than eight times their size", () => {
  test.each([
    ["an uploaded file, three times over", () => new FileModel(SIZE), PAGE, (3 * SIZE) / PAGE],
    ["a file that was appended to", () => appended(SIZE, 60 * KiB), PAGE, 6000],
    ["a sparse file", () => new FileModel(), PAGE, 6000],
    ["writes of 64 KiB", () => new FileModel(SIZE), 64 * KiB, 3000],
    ["writes of 300 KiB", () => new FileModel(SIZE), 300 * KiB, 1000],
  ])("%s", (_, begin, length, count) => {
    const file = begin();
    const { amplification, storedBytes } = scatter(file, SIZE, length, count);
    expect(amplification).toBeLessThan(8);
    expect(storedBytes).toBeLessThan(2 * SIZE);
    expect(file.mostPieces).toBeLessThan(4200);
  });
});

test.each([4 * KiB, 20 * KiB, 100 * KiB, 300 * KiB])(
  "appends of %i bytes are rewritten about once, and leave few pieces",
  (length) => {
    const file = appended(SIZE, length);
    expect(file.putBytes / file.written).toBeLessThan(2.1);
    expect(file.extents.filter(({ blob }) => blob).length).toBeLessThan(50);
  },
);

test.each([
  ["a file of 4 GiB", () => new FileModel(4096 * MiB), PAGE, 9000],
  ["a sparse file of 4 GiB, written a byte at a time", () => new FileModel(), 1, 17_000],
])("%s stays at half the limit of pieces", (_, begin, length, count) => {
  const file = begin();
  scatter(file, 4096 * MiB, length, count);
  expect(file.puts).toBeGreaterThan(0);
  expect(file.mostPieces).toBeLessThanOrEqual(LIMITS.extentsPerFile / 2 + 1);
});

test("chunks that are kept by a few bytes each are emptied", () => {
  const file = new FileModel(SIZE);
  for (let round = 1; round <= 8; round++) {
    for (let offset = 0; offset < SIZE; offset += 4 * MiB) file.write(offset, 4 * MiB - round);
    expect(file.storedBytes).toBeLessThanOrEqual(2 * SIZE);
  }
});

test("runs count as unchanged only if they have the same source, or are holes in both", () => {
  const inBlob = (offset, length, id = "a") => ({ offset, length, blob: { id, size: 99, offset } });
  const inline = (offset, ...data) => ({ offset, length: data.length, data: new Uint8Array(data) });
  const before = [inBlob(0, 10), inline(20, 1, 2), inline(22, 3), inBlob(30, 10)];
  const after = [
    ...[inBlob(0, 4), inBlob(4, 2, "b"), inBlob(6, 4), inline(15, 0)],
    ...[inline(20, 1, 2, 4), inBlob(30, 5)],
  ];
  const runs = unchangedRuns(before, after, 0, 40).map(({ offset, length }) => [offset, length]);
  expect(runs).toEqual([
    [0, 4],
    [6, 9],
    [16, 6],
    [23, 12],
  ]);
});
