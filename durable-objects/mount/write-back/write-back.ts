/**
 * The write-back, which makes the sources hold what the tree has at one dirty path. Its progress is
 * in the path's journal, so it can start again after a crash. If an outsider has changed the same
 * file, both versions are kept.
 */

import { foreignBlobId } from "../../../protocol/format/blob-ids.ts";
import type { Entry } from "../../../protocol/format/inode.ts";
import { toUtf8 } from "../../../protocol/model/bytes.ts";
import { FsError } from "../../../protocol/model/errors.ts";
import { LIMITS, SECOND } from "../../../protocol/model/limits.ts";
import { keyOf } from "../../../protocol/model/path.ts";
import { brokenLiveFile } from "../../../protocol/model/rules.ts";
import type { Runtime } from "../../../protocol/model/runtime.ts";
import type { ChunkStore } from "../../blobs/chunk-store.ts";
import type { Database } from "../../platform/database.ts";
import { liveStateOf } from "../../shard/embedded.ts";
import { hasKeysBelow } from "../discovery/probe.ts";
import type { Reconciler } from "../discovery/reconciler.ts";
import type { Job } from "../jobs/job.ts";
import type { MountConfig } from "../state/config.ts";
import type { Conflicts } from "../state/conflicts.ts";
import type { DirtyPaths, Round } from "../state/dirty.ts";
import type { Freshness } from "../state/freshness.ts";
import type { Inventory, SourceKey } from "../state/inventory.ts";
import { type ObjectCopy, stampOf } from "../state/journal.ts";
import { join, split } from "../state/paths.ts";
import { foreignExtent, type MountTree } from "../state/tree.ts";
import { ChangedInSource, contentsOf } from "./contents.ts";
import { placeCopies } from "./placement.ts";
import { abortUpload, deleteCopy, deleteIf, send } from "./transfer.ts";

/** The room in a name for the " (conflict <time>)" that a conflict adds. */
const NOTE_BYTES = 40;
/**
 * How long to wait before checking an unconfirmed copy. It is well over the time between another
 * mount's look at a key and its delete.
 */
const CONFIRM_MS = 2 * SECOND;

interface Deps {
  db: Pick<Database, "transact">;
  runtime: Runtime;
  config: MountConfig;
  chunks: Pick<ChunkStore, "read">;
  tree: MountTree;
  inventory: Inventory;
  dirty: DirtyPaths;
  freshness: Freshness;
  conflicts: Pick<Conflicts, "report">;
  reconciler: Pick<Reconciler, "reconcile">;
}

/** Makes one try at a path. A failure is recorded in the path's row, for a later try. */
export async function* writeBack(deps: Deps, path: string): Job {
  const { dirty, tree, runtime } = deps;
  try {
    await abortUpload(deps, path);
    const restMs = (dirty.journalOf(path).restsUntil ?? 0) - runtime.now();
    if (restMs > 0) return dirty.postpone(path, restMs);
    const awaited = dirty.awaitedBy(path);
    if (awaited) return dirty.waitFor(path, awaited);
    if (!tree.directoryAt(path)) yield* removeMarkers(deps, path);
    const [file, round] = [tree.fileAt(path), dirty.beginRound()];
    const live = file && liveStateOf(file, round.began)?.state;
    if (live === "open") throw new FsError("EBUSY", "it is being written live");
    if (live === "broken") return dirty.suspend(path, brokenLiveFile());
    yield* file ? writeBackFile(deps, path, file, round) : writeBackRemoval(deps, path, round);
  } catch (error) {
    dirty.fail(path, error);
    await abortUpload(deps, path).catch(() => {});
  }
}

/** Puts the file in each source that should have it, and then deletes its unwanted copies. */
async function* writeBackFile(deps: Deps, path: string, file: Entry, round: Round): Job {
  const { dirty, tree, inventory, db, runtime } = deps;
  const stamp = stampOf(file);
  const contents = contentsOf(deps, file.size, tree.extentsOf(file));
  const wasClean =
    dirty.journalOf(path).targets.some(({ holds }) => holds === stamp) && tree.foreignBlobOf(file);
  const hidingDirectory = await directoryOver(deps, path);
  if (hidingDirectory)
    return db.transact(() => resolveConflict(deps, path, hidingDirectory, wasClean && stamp));
  const { settings, draining } = deps.config.state;
  const { wanted, unwanted, conflicting } = placeCopies(deps, path, stamp);
  if (conflicting) return db.transact(() => resolveConflict(deps, path, conflicting, false));
  for (const copy of wanted) {
    if (copy.holds === stamp && (await canBeKept(deps, path, copy, unwanted))) continue;
    forgetHeldVersion(deps, path, copy);
    try {
      const sent = yield* send(deps, { path, stamp, contents, copy });
      if (!sent) return db.transact(() => resolveConflict(deps, path, copy, wasClean && stamp));
      recordCopy(deps, path, sent);
    } catch (error) {
      // The file has no changes from here, so it can simply follow the version in its source.
      if (!wasClean || !(error instanceof ChangedInSource)) throw error;
      await abortUpload(deps, path);
      return db.transact(() => resolveConflict(deps, path, undefined, stamp));
    }
    yield;
  }

  const isWanted = ({ source }: ObjectCopy) => wanted.some((it) => it.source === source);
  if (dirty.journalOf(path).targets.some((it) => it.isUnconfirmed && isWanted(it))) {
    return leaveAloneFor(deps, path, CONFIRM_MS);
  }

  // Readers have to know of the new copies before an old one goes.
  const written = dirty.journalOf(path).targets.filter(({ holds }) => holds === stamp);
  const isWritten = (it: { source: string; etag: string }) =>
    written.some(({ source, etag }) => source === it.source && etag === it.etag);
  const blob =
    inventory.at(path).files.find(isWritten)?.blob ??
    foreignBlobId(deps.config.index, runtime.uniqueId());
  db.transact(() => {
    for (const { source, key, etag, modified = null } of written) {
      const version = { etag: etag ?? "", size: file.size, mtime: file.mtime };
      inventory.note(path, source, { key, version }, { blob, modified });
      inventory.noteAncestors(path, { source, key });
    }
    deps.freshness.noteWrittenBack(path);
  });
  yield* deleteCopies(deps, path, unwanted);

  db.transact(() => {
    const current = tree.fileAt(path);
    if (!current || stampOf(current) !== stamp) return dirty.keepDirty(path, round);
    // If an admin has changed something meanwhile, the path stays dirty and is placed anew.
    if (deps.config.state.settings !== settings || deps.config.state.draining !== draining) return;
    const { destination } = dirty.journalOf(path);
    if (destination && !written.some(({ source }) => source === destination)) return;
    if (tree.foreignBlobOf(current) !== blob)
      tree.relocate(current, foreignExtent({ blob, size: file.size }));
    makeClean(deps, path);
  });
}

/** Whether a copy that was given the file's bytes can be relied on, and need not be put again. */
async function canBeKept(
  deps: Deps,
  path: string,
  copy: ObjectCopy,
  unwanted: readonly ObjectCopy[],
): Promise<boolean> {
  const { source, key, etag, modified } = copy;
  // Before another copy is deleted, this one is checked, since it may have gone since it was seen.
  const isDoubted = copy.isUnconfirmed || unwanted.length > 0;
  if (!isDoubted || !deps.config.isWritable(source)) return true;
  // Two sources may be one bucket, and an unwanted copy this very object. A new put gives it a
  // later time, which keeps it from being deleted.
  const mayBeItself = (other: ObjectCopy) =>
    other.etag === etag && modified !== undefined && other.modified === modified;
  if (unwanted.some(mayBeItself)) return false;
  if ((await deps.config.sources.call(source, "head", key))?.etag !== etag) return false;
  if (copy.isUnconfirmed) recordCopy(deps, path, { ...copy, isUnconfirmed: undefined });
  return true;
}

/**
 * Finds a source that has keys below the path. They make a directory, which would hide the file.
 */
async function directoryOver(deps: Deps, path: string): Promise<SourceKey | undefined> {
  const { dirty, inventory } = deps;
  const suspects = dirty.journalOf(path).wasDirectory
    ? inventory
        .at(split(path).directory)
        .directories.map(({ source }) => ({ source, key: `${inventory.keyIn(source, path)}/` }))
    : [];
  const known = inventory.at(path).directories;
  for (const prefix of new Map([...suspects, ...known].map((it) => [it.source, it])).values()) {
    if (await confirmDirectory(deps, path, prefix)) return prefix;
  }
  return undefined;
}

/**
 * Says whether a source still has keys below a path. If it has none, the inventory forgets the
 * directory.
 */
async function confirmDirectory({ config, inventory }: Deps, path: string, prefix: SourceKey) {
  if (await hasKeysBelow(config.sources, prefix.source, prefix.key)) return true;
  inventory.forget(path, prefix);
  return false;
}

/** Ends a path's write-back. From here on the tree follows the sources there again. */
function makeClean({ dirty, freshness, reconciler }: Deps, path: string): void {
  dirty.clear(path);
  freshness.noteWrittenBack(path);
  reconciler.reconcile(path);
}

/** Keeps the write-back away from a path for a while, even if a sync makes it due. */
function leaveAloneFor({ dirty, runtime }: Deps, path: string, ms: number): void {
  dirty.amend(path, (journal) => {
    journal.restsUntil = Math.max(journal.restsUntil ?? 0, runtime.now() + ms);
  });
  dirty.postpone(path, ms);
}

/** Deletes the copies at a path that no file has any more. */
async function* writeBackRemoval(deps: Deps, path: string, round: Round): Job {
  const { dirty, tree, db } = deps;
  yield* deleteCopies(deps, path, dirty.journalOf(path).targets);
  if (dirty.journalOf(path).wasDirectory) await forgetIfEmpty(deps, path);
  db.transact(() => {
    const hasChangedAgain =
      tree.fileAt(path) || (!tree.entryAt(path) && dirty.journalOf(path).markers[0]);
    if (hasChangedAgain) return dirty.keepDirty(path, round);
    // The directory may live on in a source, through keys that are new or are no valid names.
    if (dirty.journalOf(path).wasDirectory) deps.freshness.doubt(path);
    makeClean(deps, path);
  });
}

/**
 * Forgets a removed directory in each source that has no key below it. A put that ended after the
 * removal may have recorded the directory in the inventory again.
 */
async function forgetIfEmpty(deps: Deps, path: string): Promise<void> {
  const { tree, inventory } = deps;
  if (tree.directoryAt(path)) return;
  for (const prefix of inventory.at(path).directories) await confirmDirectory(deps, path, prefix);
}

/** Deletes copies. One that an outsider has changed stays, and is reported as a conflict. */
async function* deleteCopies(deps: Deps, path: string, copies: readonly ObjectCopy[]): Job {
  const { dirty, inventory, freshness, db } = deps;
  const { sources } = deps.config;
  for (const copy of copies) {
    forgetHeldVersion(deps, path, copy);
    const isFree = !sources.find(copy.source) || (yield* deleteCopy(deps, path, copy));
    db.transact(() => {
      if (!isFree)
        deps.conflicts.report(
          path,
          `it stays in "${copy.source}", where it has been changed since`,
        );
      if (!isFree) freshness.doubtWithAncestors(path);
      inventory.forget(path, copy);
      freshness.noteWrittenBack(path);
      dirty.amend(path, (journal) => {
        journal.targets = journal.targets.filter(({ source }) => source !== copy.source);
      });
    });
    yield;
  }
}

async function* removeMarkers(deps: Deps, path: string): Job {
  const { dirty, inventory, freshness } = deps;
  const { sources } = deps.config;
  for (const marker of dirty.journalOf(path).markers) {
    if (sources.find(marker.source)) yield* deleteIf(deps, path, marker, ({ size }) => size === 0);
    inventory.forget(path, marker);
    freshness.doubt(path);
    dirty.amend(path, (journal) => {
      journal.markers = journal.markers.filter(({ source }) => source !== marker.source);
    });
  }
}

function recordCopy({ dirty }: Deps, path: string, copy: ObjectCopy): void {
  dirty.amend(path, (journal) => {
    journal.targets = [...journal.targets.filter(({ source }) => source !== copy.source), copy];
  });
}

/**
 * Records that a copy holds no known version, before its key is changed. If the file that it held
 * gets this path back, the file is then sent again.
 */
function forgetHeldVersion(deps: Deps, path: string, copy: ObjectCopy): void {
  recordCopy(deps, path, { ...copy, holds: "", isUnconfirmed: undefined });
}

/**
 * Resolves a conflict with somebody else's version: theirs keeps the name, and ours is renamed to a
 * conflict copy beside it. With a `cleanStamp`, ours has no changes from here, and is not kept.
 */
function resolveConflict(
  deps: Deps,
  path: string,
  conflicting: SourceKey | undefined,
  cleanStamp: string | false | undefined,
) {
  const { tree, dirty, freshness } = deps;
  const file = tree.fileAt(path);
  // The path has been changed here since the round began, so the next round decides anew.
  if (!file || (cleanStamp && stampOf(file) !== cleanStamp)) return dirty.postpone(path, 0);
  if (!cleanStamp) {
    const name = conflictName(deps, path, file.name);
    tree.rename(path, file, name);
    dirty.markConflictCopy(join(split(path).directory, keyOf(name)), path);
    deps.conflicts.report(
      path,
      `it was changed in "${conflicting?.source}" too; the version from here is "${name}"`,
    );
  } else if (conflicting) {
    deps.conflicts.report(
      path,
      `it was not copied to "${conflicting.source}", which has another version`,
    );
  }
  freshness.doubtWithAncestors(path);
  makeClean(deps, path);
}

function conflictName({ tree, runtime }: Deps, path: string, name: string): string {
  let [, stem = name, extension = ""] = /^(.+)(\.\w{1,16})$/.exec(name) ?? [];
  while (toUtf8(stem + extension).length > LIMITS.nameBytes - NOTE_BYTES)
    stem = [...stem].slice(0, -1).join("");
  for (let time = runtime.now(); ; time += SECOND) {
    const stamp = new Date(time).toISOString().replace(/\.\d+Z$|[-:]/g, "");
    const candidate = `${stem} (conflict ${stamp})${extension}`;
    if (!tree.entryAt(join(split(path).directory, keyOf(candidate)))) return candidate;
  }
}
