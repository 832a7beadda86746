import { scratchBlobId } from "../../../protocol/format/blob-ids.ts";
import { CHUNK_BYTES, chunkCount } from "../../../protocol/format/chunks.ts";
import { FsError } from "../../../protocol/model/errors.ts";
import { LIMITS } from "../../../protocol/model/limits.ts";
import { WHOLE_VOLUME } from "../../../protocol/model/scope.ts";
import { UploadGone } from "../../../protocol/wire/signals.ts";
import { nextExpiry } from "../../platform/expiring-rows.ts";
import type { Caller } from "../../rpc/frames.ts";
import type { Store } from "../wiring.ts";

/** How far ahead of the others a chunk may be. It bounds what abandoning an upload has to delete. */
const MAX_CHUNKS_AHEAD = 1024;
const SWEEP_ROWS = 500;

/** Blobs that are being written. Each ends either in a file or on the garbage list. */
export class Uploads {
  readonly #store: Store;

  constructor(store: Store) {
    this.#store = store;
  }

  begin(
    slot: number,
    chunks: number,
    isEphemeral: boolean,
    caller: Caller = { scope: WHOLE_VOLUME },
  ): string {
    const { runtime, volume } = this.#store;
    const { scope, location = volume.locationHint } = caller;
    const blob = isEphemeral ? scratchBlobId(runtime.uniqueId(), location) : runtime.uniqueId();
    const expires = this.#expiry();
    this.#store.db.run(
      "INSERT INTO uploads (blob, slot, chunks, expires, owner) VALUES (?, ?, ?, ?, ?)",
      ...[blob, slot, chunks, expires, scope.token?.id ?? null],
    );
    return blob;
  }

  /** A token can add to, commit or abort only the uploads that it began. */
  requireOwner(tokenId: string | undefined, blob: string): void {
    const query = "SELECT 1 FROM uploads WHERE blob = ? AND owner IS NOT ?";
    if (tokenId && this.#store.db.any(query, blob, tokenId)) {
      throw new FsError("EACCES", "the upload was begun with other credentials");
    }
  }

  /** Takes responsibility for a chunk that is about to be put. Of unknown length, it counts as full. */
  admit(blob: string, index: number, length = CHUNK_BYTES): void {
    const chunks = this.#chunksOf(blob);
    if (index >= chunks + MAX_CHUNKS_AHEAD) {
      throw new FsError("EINVAL", `chunk ${index} is too far ahead of the ${chunks} so far`);
    }
    if (index >= chunkCount(LIMITS.fileBytes)) throw new FsError("EFBIG");
    const { db, quota } = this.#store;
    quota.requirePossible(index * CHUNK_BYTES);
    quota.limit("uploadBytes", () =>
      db.run(
        "UPDATE uploads SET chunks = ?, bytes = max(bytes, ?), expires = ? WHERE blob = ?",
        ...[Math.max(chunks, index + 1), index * CHUNK_BYTES + length, this.#expiry(), blob],
      ),
    );
  }

  /** Hands the blob over to a file, which the caller must do in the same transaction. */
  take(blob: string, size: number): void {
    this.#requireSize(blob, size);
    this.handOver(blob);
  }

  /** Until `handOver` or `unpin`, nothing can add to the blob, take it or abandon it. */
  pin(blob: string, size: number): void {
    this.#requireSize(blob, size);
    this.#store.db.run("UPDATE uploads SET expires = NULL WHERE blob = ?", blob);
  }

  unpin(blob: string): void {
    this.#store.db.run("UPDATE uploads SET expires = ? WHERE blob = ?", this.#expiry(), blob);
  }

  handOver(blob: string): void {
    this.#store.db.run("DELETE FROM uploads WHERE blob = ?", blob);
  }

  /** Does nothing to an upload that was taken, so it is safe after a commit of unknown outcome. */
  abandon(blob: string): void {
    const chunks = this.#find(blob);
    if (chunks === undefined) return;
    this.#store.db.run("DELETE FROM uploads WHERE blob = ?", blob);
    // A put that was admitted a moment ago may still land.
    this.#store.garbage.add(blob, 0, chunks, LIMITS.chunkPutMs + LIMITS.clockSkewMs);
  }

  sweep(): void {
    const { db } = this.#store;
    const query = `SELECT blob FROM uploads WHERE expires <= ? LIMIT ${SWEEP_ROWS}`;
    db.transact(() => {
      for (const { blob } of db.all<{ blob: string }>(query, this.#store.now())) this.abandon(blob);
    });
  }

  nextDue(): number | undefined {
    return nextExpiry(this.#store.db, "uploads");
  }

  #find(blob: string): number | undefined {
    const query = "SELECT chunks FROM uploads WHERE blob = ? AND expires IS NOT NULL";
    return this.#store.db.value(query, blob);
  }

  #requireSize(blob: string, size: number): void {
    const chunks = this.#chunksOf(blob);
    if (chunks === chunkCount(size)) return;
    throw new FsError("EINVAL", `an upload of ${chunks} chunks cannot hold ${size} bytes`);
  }

  #chunksOf(blob: string): number {
    const chunks = this.#find(blob);
    if (chunks !== undefined) return chunks;
    throw new UploadGone();
  }

  #expiry(): number {
    const expires = this.#store.now() + this.#store.tuning.uploadIdleMs;
    this.#store.db.wakeAt(expires);
    return expires;
  }
}
