/** A file's extents without their bytes, compacted by the real policy whenever the shard would. */
import {
  hasGainedManyPieces,
  isLongBacklog,
  planRewrites,
  totalLength,
} from "../../durable-objects/shard/contents/compaction-policy.ts";
import { chunkLength, spansOf } from "../../protocol/format/chunks.ts";
import { clip, type Extent, endOf } from "../../protocol/format/extents.ts";
import { LIMITS } from "../../protocol/model/limits.ts";

const SOME_BYTES = new Uint8Array(0);

export class FileModel {
  extents: Extent[] = [];
  written = 0;
  /** What the compactor has put. */
  putBytes = 0;
  puts = 0;
  mostPieces = 0;
  #backlog = 0;
  #blobs = 0;

  /** It starts as an upload of this size. */
  constructor(size = 0) {
    if (size > 0) this.#place({ offset: 0, length: size, blob: this.#newBlob(size) });
  }

  write(offset: number, length: number): void {
    const before = this.extents.length;
    const isInline = length <= LIMITS.inlinePatchBytes;
    const bytes = isInline ? { data: SOME_BYTES } : { blob: this.#newBlob(length) };
    this.#place({ offset, length, ...bytes });
    this.written += length;
    const after = this.extents.length;
    this.mostPieces = Math.max(this.mostPieces, after);
    if (!isInline || hasGainedManyPieces(before, after) || isLongBacklog(this.#backlog, after)) {
      this.#compact();
    }
  }

  /** The size of the chunks that the file still uses. */
  get storedBytes(): number {
    const spans = this.extents.flatMap(({ blob, length }) =>
      blob ? [...spansOf(blob, length)].map((it) => [it, chunkLength(blob.size, it.index)]) : [],
    );
    const chunks = new Map(spans.map(([{ blob, index }, bytes]) => [`${blob}/${index}`, bytes]));
    return [...chunks.values()].reduce((sum, bytes) => sum + bytes, 0);
  }

  #compact(): void {
    const replan = () => planRewrites(this.extents, false);
    for (let plan = replan(); plan.length > 0; plan = replan()) {
      for (const stretches of plan) {
        const blob = this.#newBlob(totalLength(stretches));
        this.putBytes += blob.size;
        this.puts++;
        let run = { offset: 0, length: 0, blob };
        for (const { offset, length } of stretches) {
          // Like the shard, it joins what follows on both in the file and in the blob.
          run =
            offset === endOf(run)
              ? { ...run, length: run.length + length }
              : { offset, length, blob: { ...blob, offset: run.blob.offset + run.length } };
          this.#place(run);
        }
      }
    }
  }

  #newBlob(size: number) {
    return { id: String(++this.#blobs), size, offset: 0 };
  }

  #place(extent: Extent): void {
    const [start, end] = [extent.offset, endOf(extent)];
    const first = this.#countWhile((it) => endOf(it) <= start);
    const hit = this.extents.slice(
      first,
      this.#countWhile((it) => it.offset < end),
    );
    const kept = (from: number, to: number) =>
      hit.map((it) => clip(it, from, to)).filter(({ length }) => length > 0);
    const placed = [...kept(0, start), extent, ...kept(end, Infinity)];
    this.extents.splice(first, hit.length, ...placed);
    const inline = (extents: Extent[]) => totalLength(extents.filter(({ data }) => data));
    this.#backlog += inline(placed) - inline(hit);
  }

  #countWhile(passes: (extent: Extent) => boolean): number {
    let [low, high] = [0, this.extents.length];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (passes(this.extents[middle])) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}
