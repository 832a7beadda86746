import { CHUNK_BYTES, type ChunkId } from "../../../protocol/format/chunks.ts";
import { KEYS_PER_CALL } from "../../blobs/chunk-store.ts";
import type { Store } from "../wiring.ts";

const DELETES_PER_ALARM = 10;

interface Row {
  id: number;
  blob: string;
  first: number;
  last: number;
}

/** The durable list of chunks that nothing refers to any more. */
export class Garbage {
  readonly #store: Store;

  constructor(store: Store) {
    this.#store = store;
  }

  /** Lists chunks `first` up to but not including `last`. */
  add(blob: string, first: number, last: number, atLeastMs = 0): void {
    if (first >= last) return;
    const due = this.#due(atLeastMs);
    this.#store.db.run("INSERT INTO garbage VALUES (NULL, ?, ?, ?, ?)", blob, first, last, due);
  }

  /** Lists every chunk of a file. A blob belongs to one file, so nothing else can be using them. */
  addFile(ino: number): void {
    this.#store.db.run(
      `INSERT INTO garbage (blob, first, last, due)
       SELECT blob, min(blob_offset) / ${CHUNK_BYTES},
         (max(blob_offset + length) + ${CHUNK_BYTES - 1}) / ${CHUNK_BYTES}, ?
       FROM extents WHERE ino = ? AND data IS NULL GROUP BY blob`,
      this.#due(0),
      ino,
    );
  }

  /** Rounded up, so that files deleted one after another share an alarm. */
  nextDue(): number | undefined {
    const due = this.#store.db.value<number>("SELECT min(due) FROM garbage");
    const step = this.#store.tuning.graceMs / 60;
    return due && Math.ceil(due / step) * step;
  }

  async sweep(): Promise<void> {
    const { db, chunks } = this.#store;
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

  #dueRows(): Row[] {
    const query = `SELECT id, blob, first, last FROM garbage WHERE due <= ? LIMIT ${KEYS_PER_CALL}`;
    return this.#store.db.all(query, this.#store.now());
  }

  #due(atLeastMs: number): number {
    const due = this.#store.now() + Math.max(this.#store.tuning.graceMs, atLeastMs);
    this.#store.db.wakeAt(due);
    return due;
  }
}
