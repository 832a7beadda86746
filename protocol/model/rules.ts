/**
 * What Linux refuses, in the order in which it checks, so that a call with two faults reports the
 * same one. Shards, coordinators and a client's transaction all go by these.
 */

import { toUtf8 } from "./bytes.ts";
import { FsError } from "./errors.ts";
import { LIMITS } from "./limits.ts";
import { checkText, type Ending, startsWith } from "./path.ts";

export const KINDS = ["file", "directory", "symlink"] as const;
export type Kind = (typeof KINDS)[number];

/** Whether a write may make its file: O_CREAT is `missing`, and with O_EXCL it is `only`. */
export const CREATE_MODES = ["never", "missing", "only"] as const;

export interface RenameRules {
  /** What may be at the destination. By default, what `rename(2)` allows. */
  replace?: "nothing" | "anything" | undefined;
  ifMatch?: string | undefined;
}

/** A resolved path: its directory exists, and `entry` is what has its last name, if anything does. */
export interface Resolved<Entry extends { kind: Kind } = { kind: Kind }> {
  keys: readonly string[];
  ending: Ending;
  entry: Entry | undefined;
}

/** A file that changes hands stops running as its owner, or as its group. */
export function modeAfterChown(kind: Kind, mode: number): number {
  if (kind === "directory") return mode;
  const [setUid, setGid, groupMayRun] = [0o4000, 0o2000, 0o010];
  return mode & ~(mode & groupMayRun ? setUid | setGid : setUid);
}

export function checkMkdir({ ending, entry }: Resolved): void {
  if (ending === "self" || entry) throw new FsError("EEXIST");
}

export function checkSymlinkTarget(target: string): void {
  if (target === "") throw new FsError("ENOENT");
  checkText(target, "a symlink's target", LIMITS.pathBytes - 1);
}

export function checkSymlink(name: Resolved): void {
  checkMkdir(name);
  if (name.ending === "slash") throw new FsError("ENOENT");
}

/** A symlink passes this check, and the caller then has to follow it. */
export function checkOpenToWrite(
  { ending, entry }: Resolved,
  create: (typeof CREATE_MODES)[number],
) {
  if (ending === "slash") throw new FsError("EISDIR");
  if (create === "only" && (entry || ending === "self")) throw new FsError("EEXIST");
  if (ending === "self" || entry?.kind === "directory") throw new FsError("EISDIR");
}

export function checkUnlink<Entry extends { kind: Kind }>(
  { ending, entry }: Resolved<Entry>,
  checkCondition: () => void,
): Entry {
  if (ending === "self" || entry?.kind === "directory") throw new FsError("EISDIR");
  checkCondition();
  if (!entry) throw new FsError("ENOENT");
  if (ending === "slash") throw new FsError("ENOTDIR");
  return entry;
}

/** Whether the directory is empty is for the caller to find out. */
export function checkRmdir<Entry extends { kind: Kind }>(name: Resolved<Entry>): Entry {
  const entry = entryToRemove(name);
  if (entry.kind !== "directory") throw new FsError("ENOTDIR");
  return entry;
}

export function checkRemove<Entry extends { kind: Kind }>(name: Resolved<Entry>): Entry {
  const entry = entryToRemove(name);
  if (entry.kind !== "directory" && name.ending === "slash") throw new FsError("ENOTDIR");
  return entry;
}

/**
 * Gives the entry that moves, or nothing if both paths name the same entry. The caller still has to
 * check that a directory which is replaced is empty.
 */
export function checkRename<Entry extends { kind: Kind; etag: string | undefined }>(
  from: Resolved<Entry>,
  to: Resolved,
  { replace, ifMatch }: RenameRules,
): Entry | undefined {
  if (from.ending === "self" || to.ending === "self") throw new FsError("EBUSY");
  if (!from.entry) throw new FsError("ENOENT");
  const isDirectory = from.entry.kind === "directory";
  if (!isDirectory && (from.ending === "slash" || to.ending === "slash")) {
    throw new FsError("ENOTDIR");
  }
  checkMatch(from.entry.etag, ifMatch);
  if (to.entry && replace === "nothing") throw new FsError("EEXIST");
  if (startsWith(to.keys, from.keys)) {
    if (to.keys.length === from.keys.length) return undefined;
    throw new FsError("EINVAL");
  }
  if (startsWith(from.keys, to.keys)) throw new FsError("ENOTEMPTY");
  if (to.entry && isDirectory !== (to.entry.kind === "directory") && replace !== "anything") {
    throw new FsError(isDirectory ? "ENOTDIR" : "EISDIR");
  }
  return from.entry;
}

/** A file that is not there has no `etag`. */
export function checkMatch(etag: string | undefined, ifMatch: string | undefined): void {
  if (ifMatch === undefined || etag === ifMatch) return;
  throw new FsError("EPRECONDITION", etag ? "the file has changed" : "the file is gone");
}

export function checkXattrName(name: string): void {
  if (name === "" || toUtf8(name).length > LIMITS.xattrNameBytes) {
    throw new FsError("ERANGE", `an xattr's name is 1 to ${LIMITS.xattrNameBytes} bytes`);
  }
  checkText(name, "an xattr's name", LIMITS.xattrNameBytes);
}

export function checkFileSize(size: number): void {
  if (size <= LIMITS.fileBytes) return;
  throw new FsError("EFBIG", `a file is at most ${LIMITS.fileBytes} bytes`);
}

/** The error for reading a live file whose writer never closed it. */
export function brokenLiveFile(): FsError {
  const advice = "`truncate` it to its size to keep what there is";
  return new FsError("EPIPE", `its live writer died or gave up; ${advice}`);
}

function entryToRemove<Entry extends { kind: Kind }>({
  keys,
  ending,
  entry,
}: Resolved<Entry>): Entry {
  if (keys.length === 0 && ending === "self")
    throw new FsError("EBUSY", "the root cannot be removed");
  if (ending === "self") throw new FsError("EINVAL");
  if (!entry) throw new FsError("ENOENT");
  return entry;
}
