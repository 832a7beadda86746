/**
 * The rows that travel with an entry when it is renamed to another shard. One commit moves only as
 * many as a message can carry.
 */

import type { Extent } from "../../protocol/format/extents.ts";
import type { Entry, Xattr } from "../../protocol/format/inode.ts";
import { FsError } from "../../protocol/model/errors.ts";
import { LIMITS } from "../../protocol/model/limits.ts";
import { busy, EarlyReply } from "../rpc/early-reply.ts";

/** An entry with all its rows, on its way to another shard. It travels between objects as it is. */
export interface InodeRows {
  entry: Entry;
  extents: Extent[];
  xattrs: Xattr[];
  /** Its inline bytes are queued for R2. A shard on an older release does not say. */
  awaitsR2?: boolean;
}

const EXTENT_BYTES = 100;

/** Roughly how many bytes an entry's rows add to a message. */
export function bytesOfRows({ entry, xattrs }: InodeRows): number {
  const xattrBytes = xattrs.reduce((sum, { value }) => sum + value.length, 0);
  return entry.data.length + entry.backlog + EXTENT_BYTES * entry.extents + xattrBytes;
}

/**
 * Refuses a commit that would move more rows than a message should carry. It is only asked to come
 * back if some of the files are about to take less.
 */
export function requireMovable(bytes: number, moving: readonly InodeRows[]): void {
  if (bytes <= LIMITS.transactionMovedBytes) return;
  if (moving.some(({ awaitsR2 }) => awaitsR2)) {
    throw new EarlyReply(busy("the files to be moved are still on their way to R2"));
  }
  const limit = `${LIMITS.transactionMovedBytes} bytes of small files`;
  throw new FsError("E2BIG", `a transaction moves at most ${limit}; move their directory instead`);
}
