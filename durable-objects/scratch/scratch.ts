import { type ByteRange, type ChunkId, sealedLength } from "../../protocol/format/chunks.ts";
import { type Bytes, concatBytes } from "../../protocol/model/bytes.ts";
import { LIMITS, MiB } from "../../protocol/model/limits.ts";
import type { Runtime } from "../../protocol/model/runtime.ts";
import { bytesOf, type Database } from "../platform/database.ts";
import { migrate, schemaVersion } from "../platform/migrations.ts";
import { SCRATCH_MIGRATIONS } from "./schema.ts";

const PIECE_BYTES = sealedLength(MiB);
const OF_CHUNK = "blob = ?1 AND chunk = ?2";

/**
 * A small store of chunks in SQLite, which never overwrites one. Shards keep track of its chunks
 * and delete them, as they do those in R2.
 */
export class Scratch {
  readonly #db: Database;
  readonly #runtime: Runtime;
  readonly #capacityBytes: number;
  /** The tables are made at the first put, so an object that was only read from stores nothing. */
  #hasTables: boolean;

  constructor(db: Database, runtime: Runtime, capacityBytes: number) {
    this.#db = db;
    this.#runtime = runtime;
    this.#capacityBytes = capacityBytes;
    this.#hasTables = schemaVersion(db) > 0;
    if (this.#hasTables) migrate(db, SCRATCH_MIGRATIONS);
  }

  /** Refuses a put that arrives so late that its shard may already have reclaimed the chunk. */
  put({ blob, index }: ChunkId, sealed: Bytes, digest: string, sentAt: number) {
    const db = this.#db;
    if (this.#runtime.now() - sentAt > LIMITS.chunkPutMs / 2) return "late";
    if (!this.#hasTables) migrate(db, SCRATCH_MIGRATIONS);
    this.#hasTables = true;
    const existing = db.value(`SELECT digest FROM pieces WHERE ${OF_CHUNK} LIMIT 1`, blob, index);
    if (existing) return existing === digest ? "stored" : "differs";
    if (db.sizeBytes + sealed.length > this.#capacityBytes) return "full";
    db.transact(() => {
      for (let offset = 0; offset < sealed.length; offset += PIECE_BYTES) {
        const data = sealed.subarray(offset, offset + PIECE_BYTES);
        db.run(
          "INSERT INTO pieces (blob, chunk, offset, digest, data) VALUES (?, ?, ?, ?, ?)",
          blob,
          index,
          offset,
          digest,
          data,
        );
      }
    });
    return "stored";
  }

  /** Gives null if it does not hold the chunk. */
  read({ blob, index }: ChunkId, { offset, length }: ByteRange): Bytes | null {
    if (!this.#hasTables) return null;
    const rows = this.#db.all<{ data: ArrayBuffer | null }>(
      `SELECT substr(data, max(?3 - offset, 0) + 1, ?4 - max(?3, offset)) AS data FROM pieces
       WHERE ${OF_CHUNK} AND offset < ?4 AND offset > ?3 - ${PIECE_BYTES} ORDER BY offset`,
      ...[blob, index, offset, offset + length],
    );
    const parts = rows.map(({ data }) => bytesOf(data));
    return parts.length > 1 ? concatBytes(parts) : (parts[0] ?? null);
  }

  sizes(chunks: readonly ChunkId[]): (number | null)[] {
    const query = `SELECT sum(length(data)) FROM pieces WHERE ${OF_CHUNK}`;
    return chunks.map(({ blob, index }) =>
      this.#hasTables ? (this.#db.value<number>(query, blob, index) ?? null) : null,
    );
  }

  remove(chunks: readonly ChunkId[]): void {
    if (!this.#hasTables) return;
    for (const { blob, index } of chunks) {
      this.#db.run(`DELETE FROM pieces WHERE ${OF_CHUNK}`, blob, index);
    }
  }
}
