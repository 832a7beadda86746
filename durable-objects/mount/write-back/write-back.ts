/** Brings the sources into line with one path of the mount. */

import { foreignBlobId } from "../../../protocol/format/blob-ids.ts";
import type { Entry } from "../../../protocol/format/inode.ts";
import { toUtf8 } from "../../../protocol/model/bytes.ts";
import { FsError, hasCode } from "../../../protocol/model/errors.ts";
import { LIMITS, SECOND } from "../../../protocol/model/limits.ts";
import { keyOf } from "../../../protocol/model/path.ts";
import { unfinished } from "../../../protocol/model/rules.ts";
import { liveStateOf } from "../../shard/features/live-files/live-state.ts";
import type { Job } from "../background.ts";
import { hasAny } from "../discovery/lookup.ts";
import { type Round, stampOf, type Target } from "../state/dirty.ts";
import type { Holder } from "../state/inventory.ts";
import { join, split } from "../state/paths.ts";
import { foreignExtent } from "../state/tree.ts";
import type { MountContext } from "../wiring.ts";
import { contentsOf } from "./contents.ts";
import { placeCopies } from "./placement.ts";
import { abortUpload, deleteIf, send, withdraw } from "./transfer.ts";

/** Room for the note that a conflicting file's name gets. */
const NOTE_BYTES = 40;
/** Well over the round trip between another mount's look at a key and its delete. */
const CONFIRM_MS = 2 * SECOND;

export async function* writeBack(mount: MountContext, path: string): Job {
  const { dirty, tree, runtime } = mount;
  try {
    await abortUpload(mount, path);
    const restMs = (dirty.journalOf(path).restsUntil ?? 0) - runtime.now();
    if (restMs > 0) return dirty.postpone(path, restMs);
    const awaited = dirty.awaitedBy(path);
    if (awaited) return dirty.waitFor(path, awaited);
    if (!tree.directoryAt(path)) yield* removeMarkers(mount, path);
    const [file, round] = [tree.fileAt(path), dirty.beginRound()];
    const live = file && liveStateOf(file, round.began)?.state;
    if (live === "open") throw new FsError("EBUSY", "it is being written live");
    if (live === "broken") return dirty.suspend(path, unfinished());
    yield* file ? publish(mount, path, file, round) : retract(mount, path, round);
  } catch (error) {
    dirty.fail(path, error);
    await abortUpload(mount, path).catch(() => {});
  }
}

async function* publish(mount: MountContext, path: string, file: Entry, round: Round): Job {
  const { dirty, tree, inventory, db, runtime } = mount;
  const stamp = stampOf(file);
  const contents = contentsOf(mount, file.size, tree.extentsOf(file));
  const wasClean =
    dirty.journalOf(path).targets.some(({ holds }) => holds === stamp) && tree.foreignBlobOf(file);
  const hider = await directoryOver(mount, path);
  if (hider) return db.transact(() => giveWay(mount, path, hider, wasClean && stamp));
  const { settings, draining } = mount.state;
  const { wanted, unwanted, rival } = placeCopies(mount, path, stamp);
  if (rival) return db.transact(() => giveWay(mount, path, rival, false));
  for (const target of wanted) {
    if (target.holds === stamp && (await canBeKept(mount, path, target, unwanted))) continue;
    unsettle(mount, path, target);
    try {
      const sent = yield* send(mount, { path, stamp, contents, target });
      if (!sent) return db.transact(() => giveWay(mount, path, target, wasClean && stamp));
      record(mount, path, sent);
    } catch (error) {
      // Its bytes are only in a source, and have changed there: nothing of ours is at stake.
      if (!wasClean || !hasCode(error, "ESTALE")) throw error;
      await abortUpload(mount, path);
      return db.transact(() => giveWay(mount, path, undefined, stamp));
    }
    yield;
  }

  const isWanted = ({ source }: Target) => wanted.some((it) => it.source === source);
  if (dirty.journalOf(path).targets.some((it) => it.isUnconfirmed && isWanted(it))) {
    return restFor(mount, path, CONFIRM_MS);
  }

  // Readers have to know of the new copies before an old one goes.
  const written = dirty.journalOf(path).targets.filter(({ holds }) => holds === stamp);
  const isWritten = (it: { source: string; etag: string }) =>
    written.some(({ source, etag }) => source === it.source && etag === it.etag);
  const blob =
    inventory.at(path).files.find(isWritten)?.blob ??
    foreignBlobId(mount.index, runtime.uniqueId());
  db.transact(() => {
    for (const { source, key, etag, modified = null } of written) {
      const version = { etag: etag ?? "", size: file.size, mtime: file.mtime };
      inventory.note(path, source, { key, version }, { blob, modified });
      inventory.noteAncestors(path, { source, key });
    }
    mount.explorer.noteWrittenBack(path);
  });
  yield* remove(mount, path, unwanted);

  db.transact(() => {
    const current = tree.fileAt(path);
    if (!current || stampOf(current) !== stamp) return dirty.renew(path, round);
    // An admin has asked for something meanwhile, so it is placed anew.
    if (mount.state.settings !== settings || mount.state.draining !== draining) return;
    const { destination } = dirty.journalOf(path);
    if (destination && !written.some(({ source }) => source === destination)) return;
    if (tree.foreignBlobOf(current) !== blob)
      tree.repoint(current, foreignExtent({ blob, size: file.size }));
    dirty.clear(path);
  });
}

/** Whether a key that was given the file's bytes can be relied on to have them. */
async function canBeKept(
  mount: MountContext,
  path: string,
  target: Target,
  unwanted: readonly Target[],
): Promise<boolean> {
  const { source, key, etag, modified } = target;
  // No copy is deleted for the sake of one that may have gone since it was seen.
  const isDoubted = target.isUnconfirmed || unwanted.length > 0;
  if (!isDoubted || !mount.isWritable(source)) return true;
  // Two bindings may lead to one bucket. A new put then keeps the only copy from being deleted.
  const mayBeItself = (other: Target) =>
    other.etag === etag && modified !== undefined && other.modified === modified;
  if (unwanted.some(mayBeItself)) return false;
  if ((await mount.sources.call(source, "head", key))?.etag !== etag) return false;
  if (target.isUnconfirmed) record(mount, path, { ...target, isUnconfirmed: undefined });
  return true;
}

/** A source that has keys below the path. As a directory, they would hide the file. */
async function directoryOver(mount: MountContext, path: string): Promise<Holder | undefined> {
  const { dirty, inventory } = mount;
  const suspects = dirty.journalOf(path).wasDirectory
    ? inventory
        .at(split(path).directory)
        .directories.map(({ source }) => ({ source, key: `${inventory.keyIn(source, path)}/` }))
    : [];
  const known = inventory.at(path).directories;
  for (const holder of new Map([...suspects, ...known].map((it) => [it.source, it])).values()) {
    if (await hasAny(mount, holder.source, holder.key)) return holder;
    inventory.forget(path, holder);
  }
  return undefined;
}

function restFor({ dirty, runtime }: MountContext, path: string, ms: number): void {
  dirty.amend(path, (journal) => {
    journal.restsUntil = Math.max(journal.restsUntil ?? 0, runtime.now() + ms);
  });
  dirty.postpone(path, ms);
}

/** No file has the path any more. */
async function* retract(mount: MountContext, path: string, round: Round): Job {
  const { dirty, tree, db } = mount;
  yield* remove(mount, path, dirty.journalOf(path).targets);
  if (dirty.journalOf(path).wasDirectory) await forgetIfEmpty(mount, path);
  db.transact(() => {
    const isUnsettled =
      tree.fileAt(path) || (!tree.entryAt(path) && dirty.journalOf(path).markers[0]);
    if (isUnsettled) return dirty.renew(path, round);
    // Keys that cannot be names, or that have just been added, keep a directory there.
    if (dirty.journalOf(path).wasDirectory) mount.explorer.doubt(path);
    dirty.clear(path);
  });
}

/** A put that ends after its directory was removed notes that directory in the inventory again. */
async function forgetIfEmpty(mount: MountContext, path: string): Promise<void> {
  const { tree, inventory } = mount;
  if (tree.directoryAt(path)) return;
  for (const holder of inventory.at(path).directories) {
    if (!(await hasAny(mount, holder.source, holder.key))) inventory.forget(path, holder);
  }
}

async function* remove(mount: MountContext, path: string, targets: readonly Target[]): Job {
  const { dirty, inventory, explorer, sources, db } = mount;
  for (const target of targets) {
    unsettle(mount, path, target);
    const isFree = !sources.find(target.source) || (yield* withdraw(mount, path, target));
    db.transact(() => {
      if (!isFree)
        dirty.report(path, `it stays in "${target.source}", where it has been changed since`);
      if (!isFree) explorer.noteSurvivor(path);
      inventory.forget(path, target);
      explorer.noteWrittenBack(path);
      dirty.amend(path, (journal) => {
        journal.targets = journal.targets.filter(({ source }) => source !== target.source);
      });
    });
    yield;
  }
}

async function* removeMarkers(mount: MountContext, path: string): Job {
  const { dirty, sources, inventory, explorer } = mount;
  for (const marker of dirty.journalOf(path).markers) {
    if (sources.find(marker.source)) yield* deleteIf(mount, path, marker, ({ size }) => size === 0);
    inventory.forget(path, marker);
    explorer.doubt(path);
    dirty.amend(path, (journal) => {
      journal.markers = journal.markers.filter(({ source }) => source !== marker.source);
    });
  }
}

function record({ dirty }: MountContext, path: string, target: Target): void {
  dirty.amend(path, (journal) => {
    journal.targets = [...journal.targets.filter(({ source }) => source !== target.source), target];
  });
}

/** Comes before a key is changed. The file that it held may get its name back, and must be sent then. */
function unsettle(mount: MountContext, path: string, target: Target): void {
  record(mount, path, { ...target, holds: "", isUnconfirmed: undefined });
}

/** Somebody else's version has the key. It keeps the name, and ours gets another beside it. */
function giveWay(
  mount: MountContext,
  path: string,
  rival: Holder | undefined,
  cleanStamp: string | false | undefined,
) {
  const { tree, dirty, explorer } = mount;
  const file = tree.fileAt(path);
  // It has been changed here since, so the next round decides anew.
  if (!file || (cleanStamp && stampOf(file) !== cleanStamp)) return dirty.postpone(path, 0);
  if (!cleanStamp) {
    const name = nameBeside(mount, path, file.name);
    tree.rename(path, file, name);
    dirty.markBeside(join(split(path).directory, keyOf(name)), path);
    dirty.report(
      path,
      `it was changed in "${rival?.source}" too; the version from here is "${name}"`,
    );
  } else if (rival) {
    dirty.report(path, `it was not copied to "${rival.source}", which has another version`);
  }
  explorer.noteSurvivor(path);
  dirty.clear(path);
}

function nameBeside({ tree, runtime }: MountContext, path: string, name: string): string {
  let [, stem = name, extension = ""] = /^(.+)(\.\w{1,16})$/.exec(name) ?? [];
  while (toUtf8(stem + extension).length > LIMITS.nameBytes - NOTE_BYTES)
    stem = [...stem].slice(0, -1).join("");
  for (let time = runtime.now(); ; time += SECOND) {
    const stamp = new Date(time).toISOString().replace(/\.\d+Z$|[-:]/g, "");
    const candidate = `${stem} (conflict ${stamp})${extension}`;
    if (!tree.entryAt(join(split(path).directory, keyOf(candidate)))) return candidate;
  }
}
