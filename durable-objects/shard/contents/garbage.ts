import { CHUNK_BYTES, type ChunkId, chunkCount } from "../../../protocol/format/chunks.ts";
import type { BlobExtent } from "../../../protocol/format/extents.ts";
import { LIMITS } from "../../../protocol/model/limits.ts";
import type { Runtime } from "../../../protocol/model/runtime.ts";
import { type ChunkStore, KEYS_PER_CALL } from "../../blobs/chunk-store.ts";
import type { AlarmTask } from "../../platform/alarm-tasks.ts";
import type { Database } from "../../platform/database.ts";
import type { Extents } from "../rows/extents.ts";

const DELETES_PER_ALARM = 10;

/** Chunks `first` up to but not including `last` of one blob. */
interface Row {
  id: number;
  blob: string;
  first: number;
  last: number;
}

interface Deps {
  db: Database;
  runtime: Runtime;
  extents: Pick<Extents, "isUsed">;
  chunks: Pick<ChunkStore, "delete">;
  graceMs: number;
}

/**
 * The one place where chunks are freed. Whoever lets go of some says so here, in the same
 * transaction. They are put on a durable list, and deleted after a grace period, so that a reader
 * who is still on the old version can finish. A blob belongs to one file or one upload.
 */
export class Garbage implements AlarmTask {
  readonly #deps: Deps;

  constructor(deps: Deps) {
    this.#deps = deps;
  }

  /** Frees every chunk of a file. Call it before the file's extents are deleted. */
  freeFile(ino: number): void {
    this.#deps.db.run(
      `INSERT INTO garbage (blob, first, last, due)
       SELECT blob, min(blob_offset) / ${CHUNK_BYTES},
         (max(blob_offset + length) + ${CHUNK_BYTES - 1}) / ${CHUNK_BYTES}, ?
       FROM extents WHERE ino = ? AND data IS NULL GROUP BY blob`,
      this.#schedule(0),
      ino,
    );
  }

  /**
   * Frees the chunks of pieces that have been cut out of a file. A piece's first and last chunk
   * stay if the rest of the file uses them.
   */
  freePieces(pieces: readonly BlobExtent[]): void {
    const seen = new Set<string>();
    // A chunk that several of the pieces share is decided on, and listed, only once.
    const isSpared = (blob: string, index: number) => {
      if (seen.has(`${blob}/${index}`)) return true;
      seen.add(`${blob}/${index}`);
      return this.#deps.extents.isUsed({ blob, index });
    };
    for (const { blob, length } of pieces) {
      const first = Math.floor(blob.offset / CHUNK_BYTES);
      const last = chunkCount(blob.offset + length) - 1;
      const from = isSpared(blob.id, first) ? first + 1 : first;
      const to = last > first && isSpared(blob.id, last) ? last : last + 1;
      this.#list(blob.id, from, to, 0);
    }
  }

  /** Frees an abandoned upload's chunks, once no put that was admitted can still land. */
  freeUpload(blob: string, chunks: number): void {
    this.#list(blob, 0, chunks, LIMITS.chunkPutMs + LIMITS.clockSkewMs);
  }

  /** The time is rounded up, so that files deleted one after another share an alarm. */
  nextDue(): number | undefined {
    const due = this.#deps.db.value<number>("SELECT min(due) FROM garbage");
    const step = this.#deps.graceMs / 60;
    return due && Math.ceil(due / step) * step;
  }

  async sweep(): Promise<void> {
    const { db, chunks } = this.#deps;
    for (let round = 0; round < DELETES_PER_ALARM; round++) {
      const batch: ChunkId[] = [];
      const progress: Row[] = [];
      for (const row of this.#dueRows()) {
        if (batch.length === KEYS_PER_CALL) break;
        const stop = Math.min(row.last, row.first + KEYS_PER_CALL - batch.length);
        for (let index = row.first; index < stop; index++) batch.push({ blob: row.blob, index });
        progress.push({ ...row, first: stop });
      }
      if (batch.length === 0) return;
      await chunks.delete(batch);
      db.transact(() => {
        for (const { id, first, last } of progress) {
          if (first === last) db.run("DELETE FROM garbage WHERE id = ?", id);
          else db.run("UPDATE garbage SET first = ? WHERE id = ?", first, id);
        }
      });
    }
  }

  #list(blob: string, first: number, last: number, atLeastMs: number): void {
    if (first >= last) return;
    const query = "INSERT INTO garbage (blob, first, last, due) VALUES (?, ?, ?, ?)";
    this.#deps.db.run(query, blob, first, last, this.#schedule(atLeastMs));
  }

  #dueRows(): Row[] {
    const query = `SELECT id, blob, first, last FROM garbage WHERE due <= ? LIMIT ${KEYS_PER_CALL}`;
    return this.#deps.db.all(query, this.#deps.runtime.now());
  }

  /**
   * Gives the time at which chunks that are freed now may be deleted, and sets the alarm for it.
   */
  #schedule(atLeastMs: number): number {
    const { db, runtime, graceMs } = this.#deps;
    const due = runtime.now() + Math.max(graceMs, atLeastMs);
    db.wakeAt(due);
    return due;
  }
}
