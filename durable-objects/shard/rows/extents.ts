import { CHUNK_BYTES, type ChunkId } from "../../../protocol/format/chunks.ts";
import { clip, type Extent, type Run } from "../../../protocol/format/extents.ts";
import { invariant } from "../../../protocol/model/invariant.ts";
import { bytesOf, type Database } from "../../platform/database.ts";

interface Row extends Run {
  blob: string | null;
  blob_size: number;
  blob_offset: number;
  data: ArrayBuffer | null;
}

/** The rows of the extents. A file's never overlap, which `contents/extent-editor.ts` sees to. */
export class Extents {
  readonly #db: Database;

  constructor(db: Database) {
    this.#db = db;
  }

  /** The extents that have a byte in `[start, end)`, whole and in order. */
  overlapping(ino: number, start = 0, end = Number.MAX_SAFE_INTEGER): Extent[] {
    if (start >= end) return [];
    const rows = this.#db.all<Row>(
      `SELECT offset, length, blob, blob_size, blob_offset, data FROM extents
       WHERE ino = ?1 AND offset < ?3 AND offset + length > ?2 AND offset >=
         coalesce((SELECT max(offset) FROM extents WHERE ino = ?1 AND offset <= ?2), 0)
       ORDER BY offset`,
      ...[ino, start, end],
    );
    return rows.map(({ offset, length, blob, blob_size, blob_offset, data }) =>
      blob === null
        ? { offset, length, data: bytesOf(data) }
        : { offset, length, blob: { id: blob, size: blob_size, offset: blob_offset } },
    );
  }

  /** As `overlapping`, with the extents cut to the range. */
  slice(ino: number, start: number, end: number): Extent[] {
    return this.overlapping(ino, start, end).map((extent) => clip(extent, start, end));
  }

  insert(ino: number, { offset, length, blob, data }: Extent): void {
    invariant(length > 0, "no extent is empty");
    this.#db.run(
      "INSERT INTO extents (ino, offset, length, blob, blob_size, blob_offset, data) VALUES (?, ?, ?, ?, ?, ?, ?)",
      ...[ino, offset, length, blob?.id ?? null, blob?.size ?? null, blob?.offset ?? null],
      data ?? null,
    );
  }

  delete(ino: number, offset: number): void {
    this.#db.run("DELETE FROM extents WHERE ino = ? AND offset = ?", ino, offset);
  }

  clear(ino: number): void {
    this.#db.run("DELETE FROM extents WHERE ino = ?", ino);
  }

  /** Whether any byte of a chunk is part of a file. No byte of a blob is used twice. */
  isUsed({ blob, index }: ChunkId): boolean {
    const end = this.#db.value<number>(
      `SELECT blob_offset + length FROM extents WHERE blob = ? AND blob_offset < ?
       ORDER BY blob_offset DESC LIMIT 1`,
      ...[blob, (index + 1) * CHUNK_BYTES],
    );
    return (end ?? 0) > index * CHUNK_BYTES;
  }
}
