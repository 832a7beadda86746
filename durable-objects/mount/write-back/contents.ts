/**
 * Reads a mounted file's bytes in parts, wherever its extents keep them: in SQLite, in chunks or in
 * a source. A read gives the version that the extents describe, or fails.
 */

import { isForeign } from "../../../protocol/format/blob-ids.ts";
import type { ByteRange } from "../../../protocol/format/chunks.ts";
import { type BlobExtent, clip, type Extent, endOf } from "../../../protocol/format/extents.ts";
import { type Bytes, sha256, toHex, toUtf8 } from "../../../protocol/model/bytes.ts";
import { FsError } from "../../../protocol/model/errors.ts";
import { LIMITS } from "../../../protocol/model/limits.ts";
import type { ChunkStore } from "../../blobs/chunk-store.ts";
import { ExtentReader, type PlacedExtent } from "../../blobs/extent-reader.ts";
import type { MountConfig } from "../state/config.ts";
import type { Inventory } from "../state/inventory.ts";

/** One version of some bytes, which can be read in parts. */
export interface Contents {
  size: number;
  read(range: ByteRange): Promise<Bytes>;
}

export interface ContentsDeps {
  config: MountConfig;
  inventory: Pick<Inventory, "copiesOf">;
  chunks: Pick<ChunkStore, "read">;
}

/** An outsider has replaced or deleted the object that was being read or written. */
export class ChangedInSource extends FsError {
  constructor() {
    super("ESTALE", "the object has changed in its source");
  }
}

export function contentsOf(deps: ContentsDeps, size: number, extents: readonly Extent[]): Contents {
  return {
    size,
    async read({ offset: start, length }) {
      const placed = extents
        .filter((extent) => extent.offset < start + length && endOf(extent) > start)
        .map((extent) => clip(extent, start, start + length))
        .map((extent) => ({ extent, at: extent.offset - start }));
      const own: PlacedExtent[] = [];
      let bytes: Bytes | undefined;
      for (const { extent, at } of placed) {
        if (!extent.blob || !isForeign(extent.blob.id)) {
          own.push({ extent, at });
          continue;
        }
        const part = await readForeign(deps, extent);
        if (part.length === length) return part;
        bytes ??= new Uint8Array(length);
        bytes.set(part, at);
      }
      return new ExtentReader(own, 1).readInto(bytes ?? new Uint8Array(length), deps.chunks);
    },
  };
}

async function readForeign({ config, inventory }: ContentsDeps, { blob, length }: BlobExtent) {
  const range = { offset: blob.offset, length };
  const bytes = await config.sources.read(inventory.copiesOf(blob.id), range);
  if (!bytes) throw new ChangedInSource();
  return bytes;
}

/** The ranges in which a file is sent to a source. Even an empty file has one. */
export function partRanges(size: number): ByteRange[] {
  const partBytes = LIMITS.mountPartBytes;
  return Array.from({ length: Math.max(1, Math.ceil(size / partBytes)) }, (_, index) => ({
    offset: index * partBytes,
    length: Math.min(partBytes, size - index * partBytes),
  }));
}

/**
 * The size and hash of some contents, given their parts in order. It identifies what was sent,
 * since the etag that a source will give it cannot be foretold.
 */
export class Fingerprint {
  #size = 0;
  #hash = "";

  async add(part: Bytes): Promise<void> {
    this.#size += part.length;
    this.#hash = toHex(await sha256(toUtf8(this.#hash + toHex(await sha256(part)))));
  }

  toString(): string {
    return `${this.#size} ${this.#hash}`;
  }
}
