/**
 * An inode, as a shard's rows hold it. These shapes also travel between objects when a file is
 * renamed across shards, so their fields never change.
 */
import type { Bytes } from "../model/bytes.ts";
import type { Kind } from "../model/rules.ts";

export interface Attributes {
  readonly ino: number;
  readonly mode: number;
  /** The owner and the group. None means 0, and an object on an older release sends none. */
  readonly uid?: number | null | undefined;
  readonly gid?: number | null | undefined;
  readonly atime: number;
  readonly mtime: number;
  readonly ctime: number;
  readonly birthtime: number;
  /** The `ctime` of the last change to the contents. Unlike `mtime`, nobody can set it. */
  readonly version: number;
  /** The time to live that is set on this inode itself, in seconds. */
  readonly ttl: number | null;
}

/** A row of the skeleton. */
export interface Directory extends Attributes {
  readonly parent: number;
  readonly key: string;
  readonly slot: number;
}

/** A name in a directory. A subdirectory's entry only points to it, by `ino` and `slot`. */
export interface Entry extends Attributes {
  readonly parent: number;
  readonly key: string;
  /** The name as it was first written. */
  readonly name: string;
  readonly kind: Kind;
  readonly slot: number;
  readonly size: number;
  /** How many extents the file has. With none, `data` is its start and the rest is a hole. */
  readonly extents: number;
  /** The bytes of its inline extents, which await compaction. */
  readonly backlog: number;
  /** For a live file: its writer's id, then the end of the writer's lease or how it ended. */
  readonly live: string | null;
  /** When an ephemeral file is due to be removed. */
  readonly expires: number | null;
  /** A small file's bytes, or a symlink's target. */
  readonly data: Bytes;
}

/** A `ctime` advances by at least one tick. A double holds today's times more finely than that. */
const TICKS_PER_MS = 1024;

export function newAttributes(ino: number, mode: number, now: number): Attributes {
  return {
    ino,
    mode,
    uid: null,
    gid: null,
    atime: now,
    mtime: now,
    ctime: now,
    birthtime: now,
    version: now,
    ttl: null,
  };
}

/** The `ctime` for a change: later than the last, even if the clock stands still or steps back. */
export function nextCtime(inode: Attributes, now: number): number {
  return Math.max(now, inode.ctime + 1 / TICKS_PER_MS);
}

/** The times of an inode whose contents have just changed. */
export function modified(inode: Attributes, now: number) {
  const time = nextCtime(inode, now);
  return { mtime: time, ctime: time, version: time };
}

export function etagOf({ ino, version }: Attributes): string {
  // `join` gives a flat string. One made by `+` sends its whole reply down V8's slow way to JSON.
  return [base36(ino), base36(Math.round(version * TICKS_PER_MS))].join("-");
}

const FIVE_DIGITS = 36 ** 5;

/** As `toString(36)`, which is many times slower for a number that does not fit 31 bits. */
function base36(number: number): string {
  if (number < FIVE_DIGITS || !Number.isSafeInteger(number)) return number.toString(36);
  const low = number % FIVE_DIGITS;
  return (
    (((number - low) / FIVE_DIGITS) | 0).toString(36) + (low | 0).toString(36).padStart(5, "0")
  );
}

/** An entry without its inline bytes. */
export type EntryHead = Omit<Entry, "data">;

export interface Xattr {
  name: string;
  value: Bytes;
}
