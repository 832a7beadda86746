/**
 * Reads a mounted object's bytes straight from its source, and seals them like any chunk. It reads
 * only the version that the blob id names, and fails with ESTALE if no source has that any more.
 */
import type { Env } from "../../durable-objects/bindings.ts";
import { SourceError } from "../../durable-objects/mount/sources/source.ts";
import { type Copy, Sources } from "../../durable-objects/mount/sources/sources.ts";
import type { VolumeRef } from "../../durable-objects/platform/identity.ts";
import { mountStub } from "../../durable-objects/platform/stubs.ts";
import { mountOfBlob } from "../../protocol/format/blob-ids.ts";
import {
  type ByteRange,
  type ChunkId,
  sealChunk,
  unsealedRange,
} from "../../protocol/format/chunks.ts";
import type { Bytes } from "../../protocol/model/bytes.ts";
import { FsError } from "../../protocol/model/errors.ts";
import { SECOND } from "../../protocol/model/limits.ts";
import { systemRuntime } from "../../protocol/model/runtime.ts";
import { TryAgain } from "../http/errors.ts";

interface ObjectLocation {
  copies: Copy[];
  sources: Sources;
  askedAt: number;
}

const MAX_KEPT = 1000;
/**
 * Locations are kept only this long, so that a source that has left its mount is soon read no more.
 */
const KEEP_MS = 10 * SECOND;

/**
 * The isolate's cache of locations, so that a file's chunks do not each cost a call to its mount.
 */
const keptByBucket = new WeakMap<R2Bucket, Map<string, ObjectLocation>>();

export async function readForeign(
  env: Env,
  volume: VolumeRef,
  chunk: ChunkId,
  sealed: ByteRange,
): Promise<Bytes> {
  const { firstBlock, ...range } = unsealedRange(chunk, sealed);
  const kept = keptByBucket.get(env.DURAFS_BUCKET) ?? new Map<string, ObjectLocation>();
  keptByBucket.set(env.DURAFS_BUCKET, kept);
  const key = `${volume.id}/${chunk.blob}`;
  const mount = () => mountStub(env, volume, mountOfBlob(chunk.blob));
  const ask = async (isDoubted: boolean): Promise<ObjectLocation> => {
    const answer = await mount().copiesOf(chunk.blob, isDoubted);
    const sources = new Sources(env, systemRuntime, answer?.sources ?? [], answer?.lacked);
    const location = { copies: answer?.copies ?? [], sources, askedAt: systemRuntime.now() };
    if (kept.size >= MAX_KEPT) kept.clear();
    kept.set(key, location);
    return location;
  };
  const read = async ({ sources, copies }: ObjectLocation) => {
    const lackedBefore = JSON.stringify(sources.lacked);
    const bytes = await sources.read(copies, range).catch((error: unknown) => {
      throw error instanceof SourceError && error.isBusy ? new TryAgain(error.detail) : error;
    });
    // The mount is told which sources lacked the object. If that call fails, a later reader tells
    // it.
    if (JSON.stringify(sources.lacked) !== lackedBefore) {
      await mount()
        .copiesOf(chunk.blob, false, sources.lacked)
        .catch(() => {});
    }
    return bytes;
  };

  const known = kept.get(key);
  const first = known && systemRuntime.now() - known.askedAt < KEEP_MS ? known : await ask(false);
  // If the object is not found, it may have moved to another source, so the mount is asked again.
  const bytes = (await read(first)) ?? (await read(await ask(true)));
  if (!bytes) throw new FsError("ESTALE", "the object has changed in its source");
  return sealChunk(chunk, bytes, firstBlock);
}
