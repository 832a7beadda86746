/** An inode's attributes, as a caller sees them. */
import { type Attributes, etagOf } from "../../../protocol/format/inode.ts";
import { checkMatch, type Kind } from "../../../protocol/model/rules.ts";
import type { Stat } from "../../../protocol/wire/results.ts";
import type { ResolvedHere } from "./resolver.ts";

export function statOf(inode: Attributes, kind: Kind, size: number, slot: number): Stat {
  const { ino, mode, uid, gid, atime, mtime, ctime, birthtime } = inode;
  const stat = { kind, ino, slot, mode, size, atime, mtime, ctime, birthtime, etag: etagOf(inode) };
  return uid || gid ? { ...stat, uid: uid || undefined, gid: gid || undefined } : stat;
}

export function statAt({ directory, entry }: ResolvedHere): Stat {
  return entry
    ? statOf(entry, entry.kind, entry.size, directory.slot)
    : statOf(directory, "directory", 0, directory.slot);
}

/** Checks a call's `ifMatch` against the inode's etag. */
export function requireMatch(inode: Attributes | undefined, ifMatch: string | undefined): void {
  if (ifMatch !== undefined) checkMatch(inode && etagOf(inode), ifMatch);
}
