import { type Attributes, etagOf } from "../../../protocol/format/inode.ts";
import type { Kind } from "../../../protocol/model/rules.ts";
import type { Stat } from "../../../protocol/wire/results.ts";

export function statOf(inode: Attributes, kind: Kind, size: number, slot: number): Stat {
  const { ino, mode, atime, mtime, ctime, birthtime } = inode;
  return { kind, ino, slot, mode, size, atime, mtime, ctime, birthtime, etag: etagOf(inode) };
}
