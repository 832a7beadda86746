/** Cuts the pieces of a read into batches, within which neighbours in a chunk share a fetch. */
import type { ChunkSpan } from "../../protocol/format/chunks.ts";
import { FetchPlan } from "../../protocol/format/fetches.ts";
import type { Bytes } from "../../protocol/model/bytes.ts";
import type { Piece } from "./layout.ts";

export const MAX_BATCH_PIECES = 2048;

/** A piece, and for one in a chunk the fetch that brings it. */
export type PlannedPiece =
  { piece: Bytes | number; fetch?: undefined } | { piece: ChunkSpan; fetch: ChunkSpan };

export interface Batch {
  pieces: PlannedPiece[];
  plan: FetchPlan;
}

/** A batch ends once its fetches have come to `bytes`. */
export function* batchesOf(pieces: Iterable<Piece>, bytes: number): Generator<Batch> {
  let batch: Batch = { pieces: [], plan: new FetchPlan() };
  for (const piece of pieces) {
    const isAtHand = typeof piece === "number" || piece instanceof Uint8Array;
    batch.pieces.push(isAtHand ? { piece } : { piece, fetch: batch.plan.add(piece) });
    if (batch.plan.bytes < bytes && batch.pieces.length < MAX_BATCH_PIECES) continue;
    yield batch;
    batch = { pieces: [], plan: new FetchPlan() };
  }
  if (batch.pieces.length > 0) yield batch;
}
