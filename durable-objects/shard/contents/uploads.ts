import { scratchBlobId } from "../../../protocol/format/blob-ids.ts";
import { CHUNK_BYTES, chunkCount } from "../../../protocol/format/chunks.ts";
import { FsError } from "../../../protocol/model/errors.ts";
import { LIMITS } from "../../../protocol/model/limits.ts";
import type { Runtime } from "../../../protocol/model/runtime.ts";
import { WHOLE_VOLUME } from "../../../protocol/model/scope.ts";
import { UploadGone } from "../../../protocol/wire/signals.ts";
import type { AlarmTask } from "../../platform/alarm-tasks.ts";
import type { Database } from "../../platform/database.ts";
import { nextExpiry } from "../../platform/expiring-rows.ts";
import type { VolumeRef } from "../../platform/identity.ts";
import type { Caller } from "../../rpc/frames.ts";
import type { Garbage } from "./garbage.ts";

/**
 * How far ahead of the others a chunk may be. It bounds what abandoning an upload has to delete.
 */
const MAX_CHUNKS_AHEAD = 1024;
const SWEEP_ROWS = 500;

/** What uploads need of the quota. See `features/quota/quota.ts`. */
interface UploadQuota {
  limit<T>(measure: "uploadBytes", change: () => T): T;
  requirePossible(uploadedBytes: number): void;
}

interface Deps {
  db: Database;
  runtime: Runtime;
  volume: VolumeRef;
  garbage: Pick<Garbage, "freeUpload">;
  quota: UploadQuota;
  /** How long an upload may go without a chunk. */
  idleMs: number;
}

/**
 * The blobs that are being written. Each is registered here before its first chunk is put, and ends
 * either in a file or on the garbage list. So no object in the bucket is ever unaccounted for.
 */
export class Uploads implements AlarmTask {
  readonly #deps: Deps;

  constructor(deps: Deps) {
    this.#deps = deps;
  }

  /** Registers a new blob, and gives its id. `chunks` of it may be put without asking `admit`. */
  begin(slot: number, chunks: number, isEphemeral: boolean, caller?: Caller): string {
    const { db, runtime, volume, quota } = this.#deps;
    const { scope, location = volume.locationHint } = caller ?? { scope: WHOLE_VOLUME };
    const blob = isEphemeral ? scratchBlobId(runtime.uniqueId(), location) : runtime.uniqueId();
    const expires = this.#expiry();
    const insert = () =>
      db.run(
        "INSERT INTO uploads (blob, slot, chunks, expires, owner) VALUES (?, ?, ?, ?, ?)",
        ...[blob, slot, chunks, expires, scope.token?.id ?? null],
      );
    // The shard's own work has no caller, and goes on even when the volume is over its quota.
    if (caller) quota.limit("uploadBytes", insert);
    else insert();
    return blob;
  }

  /** A token can add to, commit or abort only the uploads that it began. */
  requireOwner(tokenId: string | undefined, blob: string): void {
    const query = "SELECT 1 FROM uploads WHERE blob = ? AND owner IS NOT ?";
    if (tokenId && this.#deps.db.any(query, blob, tokenId)) {
      throw new FsError("EACCES", "the upload was begun with other credentials");
    }
  }

  /** Records a chunk that is about to be put. One of unknown length counts as a full one. */
  admit(blob: string, index: number, length = CHUNK_BYTES): void {
    const chunks = this.#chunksOf(blob);
    if (index >= chunks + MAX_CHUNKS_AHEAD) {
      throw new FsError("EINVAL", `chunk ${index} is too far ahead of the ${chunks} so far`);
    }
    if (index >= chunkCount(LIMITS.fileBytes)) throw new FsError("EFBIG");
    const { db, quota } = this.#deps;
    quota.requirePossible(index * CHUNK_BYTES);
    quota.limit("uploadBytes", () =>
      db.run(
        "UPDATE uploads SET chunks = ?, bytes = max(bytes, ?), expires = ? WHERE blob = ?",
        ...[Math.max(chunks, index + 1), index * CHUNK_BYTES + length, this.#expiry(), blob],
      ),
    );
  }

  /** Ends an upload. The caller has to put its blob in a file, in the same transaction. */
  take(blob: string, size: number): void {
    this.#requireSize(blob, size);
    this.handOver(blob);
  }

  /**
   * Holds an upload for a commit. Until `handOver` or `unpin`, nothing can add to it, take it or
   * abandon it.
   */
  pin(blob: string, size: number): void {
    this.#requireSize(blob, size);
    this.#deps.db.run("UPDATE uploads SET expires = NULL WHERE blob = ?", blob);
  }

  unpin(blob: string): void {
    this.#deps.db.run("UPDATE uploads SET expires = ? WHERE blob = ?", this.#expiry(), blob);
  }

  /** Ends an upload that was pinned, and whose blob the commit puts in a file. */
  handOver(blob: string): void {
    this.#deps.db.run("DELETE FROM uploads WHERE blob = ?", blob);
  }

  /**
   * Frees an upload's chunks. It leaves one that was taken alone, so it is safe after a write of
   * unknown outcome.
   */
  abandon(blob: string): void {
    const chunks = this.#find(blob);
    if (chunks === undefined) return;
    this.#deps.db.run("DELETE FROM uploads WHERE blob = ?", blob);
    this.#deps.garbage.freeUpload(blob, chunks);
  }

  sweep(): void {
    const { db } = this.#deps;
    const query = `SELECT blob FROM uploads WHERE expires <= ? LIMIT ${SWEEP_ROWS}`;
    db.transact(() => {
      for (const { blob } of db.all<{ blob: string }>(query, this.#deps.runtime.now()))
        this.abandon(blob);
    });
  }

  nextDue(): number | undefined {
    return nextExpiry(this.#deps.db, "uploads");
  }

  #find(blob: string): number | undefined {
    const query = "SELECT chunks FROM uploads WHERE blob = ? AND expires IS NOT NULL";
    return this.#deps.db.value(query, blob);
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
    const expires = this.#deps.runtime.now() + this.#deps.idleMs;
    this.#deps.db.wakeAt(expires);
    return expires;
  }
}
