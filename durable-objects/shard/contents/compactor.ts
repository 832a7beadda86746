import { isScratch } from "../../../protocol/format/blob-ids.ts";
import {
  BLOCK_BYTES,
  sealChunk,
  sealedRange,
  spansOf,
  unsealSpan,
} from "../../../protocol/format/chunks.ts";
import { type Extent, endOf } from "../../../protocol/format/extents.ts";
import type { Entry } from "../../../protocol/format/inode.ts";
import { concatBytes, equalBytes } from "../../../protocol/model/bytes.ts";
import { hasCode, messageOf } from "../../../protocol/model/errors.ts";
import { SECOND } from "../../../protocol/model/limits.ts";
import { bulkMemory, NoMemory, type Reservation } from "../../blobs/byte-budget.ts";
import { ARRIVING } from "../rows/entries.ts";
import type { Store } from "../wiring.ts";
import { piecesToRewrite, totalLength } from "./compaction-policy.ts";
import { ExtentEditor } from "./extent-editor.ts";

const CHUNKS_PER_ALARM = 4;
const LOCKED_PAUSE_MS = SECOND;
const FAILED_PAUSE_MS = 5 * SECOND;
/** The shard's other tasks wait for as long. */
const MEMORY_WAIT_MS = 2 * SECOND;
const NO_MEMORY_PAUSE_MS = SECOND;

/**
 * Moves patches from SQLite to chunks, rewrites fragments, and takes what is no longer ephemeral
 * from scratch to R2. A file's bytes and etag stay as they are.
 */
export class Compactions {
  readonly #store: Store;

  constructor(store: Store) {
    this.#store = store;
  }

  request(ino: number): void {
    const now = this.#store.now();
    this.#store.db.run("INSERT OR IGNORE INTO compactions VALUES (?, ?)", ino, now);
    this.#store.db.wakeAt(now);
  }

  isQueued(ino: number): boolean {
    return this.#store.db.any("SELECT 1 FROM compactions WHERE ino = ?", ino);
  }

  nextDue(): number | undefined {
    return this.#store.db.value("SELECT min(due) FROM compactions");
  }

  async sweep(): Promise<void> {
    const { db } = this.#store;
    for (let rewritten = 0, seen = 0; rewritten < CHUNKS_PER_ALARM && seen < 100; seen++) {
      const query = "SELECT ino FROM compactions WHERE due <= ? ORDER BY due LIMIT 1";
      const ino = db.value<number>(query, this.#store.now());
      if (ino === undefined) return;
      try {
        if (await this.#compact(ino)) rewritten++;
      } catch (error) {
        if (error instanceof NoMemory) return this.#postpone(ino, NO_MEMORY_PAUSE_MS);
        this.#store.report(`compacting inode ${ino} failed`, messageOf(error));
        // A damaged chunk will not mend by itself, and trying for ever would keep the shard awake.
        if (hasCode(error, "EIO")) this.#drop(ino);
        else this.#postpone(ino, FAILED_PAUSE_MS);
        return;
      }
    }
  }

  async #compact(ino: number, reserved?: Reservation): Promise<boolean> {
    const file = this.#fileIfFree(ino);
    if (!file) return false;
    const pieces = piecesToRewrite(this.#store.extents.overlapping(ino), file.expires !== null);
    if (pieces.length === 0) {
      this.#drop(ino);
      return false;
    }
    const bytes = memoryFor(pieces);
    const room = reserved ?? bulkMemory.tryReserve(bytes);
    if (!room) return this.#compactInTurn(ino, bytes);
    return this.#rewrite(file, pieces).finally(room.release);
  }

  /** The pieces are not held while it waits, and the file may change, so it looks again. */
  async #compactInTurn(ino: number, bytes: number): Promise<boolean> {
    const room = await bulkMemory.reserve(bytes, MEMORY_WAIT_MS);
    return this.#compact(ino, room).finally(room.release);
  }

  async #rewrite(file: Entry, pieces: readonly Extent[]): Promise<true> {
    const { db, uploads, chunks } = this.#store;
    // The key is on a durable list before anything is put under it.
    const { slot } = this.#store.skeleton.require(file.parent);
    const blob = db.transact(() => uploads.begin(slot, 1, file.expires !== null));
    try {
      const contents = concatBytes((await Promise.all(pieces.map((p) => this.#read(p)))).flat());
      await chunks.write({ blob, index: 0 }, await sealChunk({ blob, index: 0 }, contents));
      db.transact(() => this.#commit(file.ino, pieces, blob));
    } finally {
      db.transact(() => uploads.abandon(blob));
    }
    return true;
  }

  /** Points the file at the new chunk, wherever nobody has written meanwhile. */
  #commit(ino: number, pieces: readonly Extent[], blob: string): void {
    const { extents, entries, uploads } = this.#store;
    const file = this.#fileIfFree(ino);
    if (!file) return;
    this.#postpone(ino, 0);
    if (isScratch(blob) && file.expires === null) return;

    const size = totalLength(pieces);
    const rewritten: Extent[] = [];
    let blobOffset = 0;
    for (const piece of pieces) {
      const { offset, length } = piece;
      const [current] = extents.slice(ino, offset, endOf(piece));
      if (current && isSame(current, piece)) {
        rewritten.push({ offset, length, blob: { id: blob, size, offset: blobOffset } });
      }
      blobOffset += length;
    }
    if (rewritten.length === 0) return;

    uploads.take(blob, size);
    const editor = new ExtentEditor(this.#store, file);
    for (const extent of rewritten) editor.write(extent);
    entries.update(file, { ...file, ...editor.finish() });
  }

  /** The file, unless it is gone or a rename has a copy of its extents. */
  #fileIfFree(ino: number): Entry | undefined {
    const { entries, skeleton, locks } = this.#store;
    const file = entries.byIno(ino);
    if (file?.parent === ARRIVING) return this.#postpone(ino, LOCKED_PAUSE_MS);
    const chain = file && skeleton.chainTo(skeleton.require(file.parent));
    if (!chain) return this.#drop(ino);
    const isLocked = locks.isHeld([...chain.map(({ key }) => key), file.key], "path");
    return isLocked ? this.#postpone(ino, LOCKED_PAUSE_MS) : file;
  }

  async #read({ blob, length, data }: Extent): Promise<Uint8Array[]> {
    if (!blob) return [data];
    return Promise.all(
      [...spansOf(blob, length)].map(async (span) => {
        const sealed = await this.#store.chunks.read(span, sealedRange(span));
        // A copy, so that a few bytes do not keep whole blocks in memory.
        return (await unsealSpan(span, sealed)).slice();
      }),
    );
  }

  #postpone(ino: number, pauseMs: number): undefined {
    const due = this.#store.now() + pauseMs;
    this.#store.db.run("UPDATE compactions SET due = ? WHERE ino = ?", due, ino);
  }

  #drop(ino: number): undefined {
    this.#store.db.run("DELETE FROM compactions WHERE ino = ?", ino);
  }
}

/** They are held as they were read, joined and sealed. What comes from a chunk comes in whole blocks. */
function memoryFor(pieces: readonly Extent[]): number {
  return 3 * totalLength(pieces) + pieces.filter(({ blob }) => blob).length * BLOCK_BYTES;
}

function isSame(a: Extent, b: Extent): boolean {
  if (a.offset !== b.offset || a.length !== b.length) return false;
  if (a.data && b.data) return equalBytes(a.data, b.data);
  return a.blob?.id === b.blob?.id && a.blob?.offset === b.blob?.offset;
}
