import {
  isForeign,
  isScratch,
  scratchIndexOf,
  scratchLocationOf,
} from "../../../protocol/format/blob-ids.ts";
import { type ChunkSpan, spansOf } from "../../../protocol/format/chunks.ts";
import { FsError, hasCode } from "../../../protocol/model/errors.ts";
import { LIMITS } from "../../../protocol/model/limits.ts";
import { Semaphore } from "../../concurrency/semaphore.ts";
import type { VolumeIo } from "../../data/download.ts";
import { reportAs } from "../../node-api/calls.ts";
import { join } from "../directories.ts";
import { listTree } from "../walk/tree.ts";

/** Bytes, by where they live. Holes live nowhere. */
export interface Locality {
  /** By location hint. `unknown` is for writers whose location Cloudflare did not tell. */
  scratch: Record<string, number>;
  /** In the shards. */
  inline: number;
  r2: number;
  /** In the sources of mounts. */
  mounted: number;
  /** How many of the bytes that are not inline this client has in its cache. */
  cache: number;
  /** Where most of the bytes are, to start the next stage there. Undefined if that is not known. */
  locationHint: string | undefined;
}

const FILES_AT_ONCE = 128;

/** A directory stands for all the files below it, and a file counts once however it is named. */
export async function locate(volume: VolumeIo, paths: readonly string[]): Promise<Locality> {
  const { router, chunks } = volume;
  const totals: Locality = {
    scratch: {},
    inline: 0,
    r2: 0,
    mounted: 0,
    cache: 0,
    locationHint: undefined,
  };
  const seen = new Set<number>();
  const turns = new Semaphore(FILES_AT_ONCE);
  const ephemeral: ChunkSpan[] = [];

  async function addFile(path: string): Promise<void> {
    const { value } = await turns.run(() => router.call("read", path, { purpose: "locate" }));
    if (!value.stat) throw new FsError("EPROTO", "a file's layout lacks its attributes");
    if (seen.has(value.stat.ino)) return;
    seen.add(value.stat.ino);
    for (const { blob, length } of value.extents ?? []) {
      if (!blob) totals.inline += length;
      for (const span of blob ? spansOf(blob, length) : []) {
        totals.cache += chunks.keptBytesOf(span);
        if (isScratch(span.blob)) ephemeral.push(span);
        else totals[isForeign(span.blob) ? "mounted" : "r2"] += span.length;
      }
    }
  }

  async function add(path: string): Promise<void> {
    try {
      return await addFile(path);
    } catch (error) {
      if (!hasCode(error, "EISDIR")) throw error;
    }
    for await (const { below, entries } of listTree(router, path, { wants: "names" })) {
      const files = entries.filter(({ kind }) => kind === "file");
      const added = files.map(({ name }) =>
        addFile(join(join(path, below), name)).catch((error: unknown) => {
          if (!hasCode(error, "ENOENT", "ENOTDIR", "EISDIR")) throw error;
        }),
      );
      await Promise.all(added);
    }
  }

  await Promise.all(paths.map((path) => reportAs({ syscall: "locate", path }, () => add(path))));
  // Only a scratch object knows which of its chunks have spilled to R2.
  let home: string | undefined;
  do {
    const spans = ephemeral.splice(0, LIMITS.chunksPerQuestion);
    const { inScratch, locationHint } = await chunks.whereabouts(spans);
    home = locationHint;
    for (const [position, { blob, length }] of spans.entries()) {
      const location = scratchLocationOf(scratchIndexOf(blob)) ?? "unknown";
      if (inScratch[position]) totals.scratch[location] = (totals.scratch[location] ?? 0) + length;
      else totals.r2 += length;
    }
  } while (ephemeral.length > 0);
  return { ...totals, locationHint: nearest(totals, home) };
}

function nearest({ scratch, inline, r2 }: Locality, home: string | undefined): string | undefined {
  const { unknown: _, ...bytes } = scratch;
  if (home) bytes[home] = (bytes[home] ?? 0) + inline + r2;
  return Object.entries(bytes).sort(([, a], [, b]) => b - a)[0]?.[0];
}
