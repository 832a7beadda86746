/** Notes what a call has changed in the mount's tree, in the transaction that changes it. */

import type { Entry } from "../../../protocol/format/inode.ts";
import type { Call } from "../../../protocol/wire/calls.ts";
import { isWrittenBack } from "../calls/admission.ts";
import { stampOf } from "../state/dirty.ts";
import { atOrBelow, split } from "../state/paths.ts";
import type { MountContext } from "../wiring.ts";
import type { KeptMetadata } from "./metadata.ts";

export interface Change {
  call: Call;
  /** For a rename, the old path and the new. */
  paths: readonly string[];
  /** Whether the first path's file keeps some of its bytes, and what its object carries. */
  keepsBytes: boolean;
  metadata: KeptMetadata | undefined;
}

/** Runs `apply`, which must not wait, and marks each path that it has changed as dirty. */
export function marking<T>(mount: MountContext, change: Change, apply: () => T): T {
  const { tree, dirty } = mount;
  const { call, paths } = change;
  const written = isWrittenBack(call) ? paths : [];
  const before = written.map((path) => tree.entryAt(path));
  const result = apply();
  const isChanged = written.map((path, position) => noteChange(mount, path, before[position]));

  const [[path = "", to], [old]] = [paths, before];
  if (isChanged[0] && old?.kind === "file") {
    const fetched = change.metadata?.holds === stampOf(old) ? change.metadata : undefined;
    const metadata = change.keepsBytes ? (dirty.journalOf(path).metadata ?? fetched) : undefined;
    dirty.carry(path, undefined);
    dirty.carry(to ?? path, metadata);
    if (to !== undefined) dirty.noteRename(path, to);
  }
  if (isChanged[0] && call.op === "write" && call.args.metadata) {
    const { name, fields } = call.args.metadata;
    dirty.carry(path, { holds: stampOf(tree.fileAt(path)), key: name, fields });
  }
  // Its write-back has been put off for longer each time that it was found open.
  const isClosed = call.op === "tendLive" && call.args.state === "closed";
  if (isClosed && dirty.find(path)?.failures) dirty.hurry(path);
  return result;
}

export function noteRemoved(mount: MountContext, path: string, old: Entry): void {
  const { dirty, explorer, db } = mount;
  dirty.mark(path, old);
  dirty.carry(path, undefined);
  if (old.kind !== "directory") return;
  dirty.noteDirectoryRemoved(path);
  explorer.forgetBelow(path);
  db.run(`DELETE FROM kept WHERE ${atOrBelow("path")}`, path);
}

/** Lets a directory stay, though no source may have a key below it. */
export function keep({ db }: MountContext, directory: string): void {
  db.run("INSERT OR IGNORE INTO kept (path) VALUES (?)", directory);
}

function noteChange(mount: MountContext, path: string, old: Entry | undefined): boolean {
  const { tree, dirty, explorer } = mount;
  const now = tree.entryAt(path);
  if (stampOf(old) === stampOf(now)) return false;
  if (old?.kind === "directory") noteRemoved(mount, path, old);
  else if (old || now?.kind === "file") dirty.mark(path, old);
  if (now?.kind === "directory") explorer.noteEmpty(path);
  if (old?.ino !== now?.ino) keep(mount, now?.kind === "directory" ? path : split(path).directory);
  if (!now) tree.uncover(path);
  return true;
}
