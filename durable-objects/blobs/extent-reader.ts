import {
  CHUNK_BYTES,
  type ChunkSpan,
  sealedRange,
  spansOf,
  unsealSpan,
} from "../../protocol/format/chunks.ts";
import type { Extent } from "../../protocol/format/extents.ts";
import { FetchPlan, partOf } from "../../protocol/format/fetches.ts";
import type { Bytes } from "../../protocol/model/bytes.ts";
import type { ChunkStore } from "./chunk-store.ts";

/** An extent, and where its bytes go in the result. */
export interface PlacedExtent {
  extent: Extent;
  at: number;
}

/** Reads many extents into one array, with one fetch for those that lie together in a chunk. */
export class ExtentReader {
  readonly #plan = new FetchPlan();
  readonly #spans = new Map<ChunkSpan, { span: ChunkSpan; at: number }[]>();
  readonly #inline: { data: Bytes; at: number }[] = [];
  readonly #fetchesAtOnce: number;

  constructor(extents: Iterable<PlacedExtent>, fetchesAtOnce: number) {
    this.#fetchesAtOnce = fetchesAtOnce;
    for (let { extent, at } of extents) {
      if (extent.data) this.#inline.push({ data: extent.data, at });
      for (const span of extent.blob ? spansOf(extent.blob, extent.length) : []) {
        const fetch = this.#plan.add(span);
        const spans = this.#spans.get(fetch) ?? [];
        spans.push({ span, at });
        this.#spans.set(fetch, spans);
        at += span.length;
      }
    }
  }

  get fetches(): number {
    return this.#plan.fetches.length;
  }

  /** About the most that the fetches hold at one time. */
  get heldBytes(): number {
    return Math.min(this.#plan.bytes, this.#fetchesAtOnce * CHUNK_BYTES);
  }

  async readInto(target: Bytes, chunks: Pick<ChunkStore, "read">): Promise<Bytes> {
    for (const { data, at } of this.#inline) target.set(data, at);
    const waiting = [...this.#spans];
    const fetchSome = async () => {
      for (let next = waiting.pop(); next; next = waiting.pop()) {
        const [fetch, spans] = next;
        const fetched = await unsealSpan(fetch, await chunks.read(fetch, sealedRange(fetch)));
        for (const { span, at } of spans) target.set(partOf(fetched, fetch, span), at);
      }
    };
    // After a failure, no further fetch is started.
    await Promise.all(Array.from({ length: this.#fetchesAtOnce }, fetchSome)).finally(() => {
      waiting.length = 0;
    });
    return target;
  }
}
