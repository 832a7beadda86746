import { isScratch } from "../../../protocol/format/blob-ids.ts";
import type { Extent } from "../../../protocol/format/extents.ts";
import { type Entry, modified } from "../../../protocol/format/inode.ts";
import { isMountSlot } from "../../../protocol/format/slots.ts";
import type { Bytes } from "../../../protocol/model/bytes.ts";
import { FsError } from "../../../protocol/model/errors.ts";
import { LIMITS } from "../../../protocol/model/limits.ts";
import { checkFileSize, checkOpenToWrite } from "../../../protocol/model/rules.ts";
import type { Arguments } from "../../../protocol/wire/operations.ts";
import { UploadMisplaced, UploadNeeded } from "../../../protocol/wire/signals.ts";
import { passFor } from "../../rpc/signing.ts";
import { ExtentEditor, requireFewExtents, requireShortBacklog } from "../contents/extent-editor.ts";
import { liveMark, requireNotLive, requireWriter } from "../features/live-files/live-state.ts";
import { followIfSymlink, type ResolvedHere } from "../namespace/resolver.ts";
import { statOf } from "../namespace/stat.ts";
import { type CallContext, type Handler, requireMatch } from "../request.ts";
import type { Store } from "../wiring.ts";

/** An extent that pointed to R2 would take as much room. */
const ALWAYS_INLINE_BYTES = 256;

export const write: Handler<"write"> = (request, args) => {
  const { store, data } = request;
  const { position, upload, mode, mtime, live } = args;
  const { keys, directory, name, key, entry } = writable(request, args);
  const length = upload?.size ?? data.length;
  if (entry && length === 0 && position !== "replace" && !live) {
    return statOf(entry, "file", entry.size, directory.slot);
  }
  if (!entry || length > 0) store.requireRoom();
  const isEphemeral = store.ephemera.timeToLive(entry, directory) !== null;
  if (!upload && (position === "replace" || !entry)) requireRoomInline(store, length, isEphemeral);

  const place = { parent: directory.ino, name, key };
  const old = entry ?? store.entries.draft(place, "file", store.totals.nextIno, mode);
  const offset = position === "replace" ? 0 : position === "append" ? old.size : position;
  checkFileSize(offset + length);
  store.quota.requireGrowth({ bytes: offset + length - old.size, names: entry ? 0 : 1 });
  const extent = upload
    ? uploaded(request, offset, upload, isEphemeral, directory.slot)
    : inline(offset, data, old, position);

  const editor = new ExtentEditor(store, old);
  if (position === "replace") editor.truncate(0);
  editor.write(extent);
  const contents = editor.finish();
  requireFewExtents(old.extents, contents.extents);

  const now = store.now();
  const written = { ...old, ...contents, ...(entry && modified(entry, now)) };
  if (mtime !== undefined) written.mtime = mtime;
  written.live = live ? liveMark(live.writer, "open", now) : null;
  const file = store.ephemera.dated(written);
  if (entry) store.entries.update(entry, file);
  else store.newFiles.add(file);
  store.changed(keys, entry ? "inode" : "name", directory.slot);
  return statOf(file, "file", file.size, directory.slot);
};

export const truncate: Handler<"truncate"> = (request, { at, size, ifMatch }) => {
  const { store, resolve } = request;
  const { entry, keys, directory } = resolve.inode(at, true);
  if (entry?.kind !== "file") throw new FsError(entry ? "EINVAL" : "EISDIR");
  requireMatch(entry, ifMatch);
  requireNotLive(entry, store.now());
  store.makeWay(keys, "inode", request.tokens);
  checkFileSize(size);
  store.quota.requireGrowth({ bytes: size - entry.size });
  const editor = new ExtentEditor(store, entry);
  editor.truncate(size);
  const file = { ...entry, ...editor.finish(), ...modified(entry, store.now()), live: null };
  store.entries.update(entry, store.ephemera.dated(file));
  store.changed(keys, "inode", directory.slot);
  return null;
};

export const beginUpload: Handler<"beginUpload"> = (request, args) => {
  const { entry, directory } = writable(request, args);
  return register(
    request,
    directory.slot,
    request.store.ephemera.timeToLive(entry, directory) !== null,
  );
};

/** A shard's index is a slot that stays with it through every split. */
export const stageUpload: Handler<"stageUpload"> = (request) =>
  register(request, request.store.range.index);

export const abortUpload: Handler<"abortUpload"> = ({ store, caller }, { blob }) => {
  store.uploads.requireOwner(caller.scope.token?.id, blob);
  store.uploads.abandon(blob);
  return null;
};

function register({ store, caller }: CallContext, slot: number, isEphemeral = false) {
  store.requireRoom();
  const begin = () => store.uploads.begin(slot, 0, isEphemeral, caller);
  const blob = store.quota.limit("uploadBytes", begin);
  return { blob, slot, pass: passFor(store.volume, caller.scope, blob) };
}

/** The checks of `open(2)`, in its order. What it returns is a file, or a free name. */
function writable(request: CallContext, args: Arguments<"beginUpload">): ResolvedHere {
  const { store, resolve } = request;
  const { at, create, ifMatch, live, position } = args;
  const place = create === "never" ? resolve.inode(at, true) : resolve.place(at);
  const { entry } = place;
  checkOpenToWrite(place, create);
  if (typeof at === "string") followIfSymlink(place);
  if (entry?.kind === "symlink") throw new FsError("EINVAL", "a symlink cannot be written to");
  requireMatch(entry, ifMatch);
  const isOngoing = live && !live.opens;
  if (isOngoing) requireWriter(entry, live.writer, store.now());
  else if (position !== "replace") requireNotLive(entry, store.now());
  const tokens = isOngoing ? store.reservations.tokensCovering(place.keys) : request.tokens;
  store.makeWay(place.keys, entry ? "inode" : "name", tokens);
  return place;
}

function inline(offset: number, data: Bytes, file: Entry, position: string | number): Extent {
  const limit = position === "replace" ? LIMITS.inlineFileBytes : LIMITS.inlinePatchBytes;
  if (data.length > limit) throw new FsError("E2BIG", `more than ${limit} bytes need an upload`);
  if (position !== "replace") requireShortBacklog(file.backlog + data.length);
  return { offset, length: data.length, data };
}

function uploaded(
  { store, caller, data }: CallContext,
  offset: number,
  { blob, slot, size }: NonNullable<Arguments<"write">["upload"]>,
  isEphemeral: boolean,
  home: number,
): Extent {
  store.uploads.requireOwner(caller.scope.token?.id, blob);
  if (data.length > 0) throw new FsError("EINVAL", "a write takes data or an upload, not both");
  // A mount's shard has every slot, and a mount's slot has low bits like any other.
  const isHere = isMountSlot(slot) || isMountSlot(home) ? slot === home : store.owns(slot);
  if (!isHere) throw new UploadMisplaced("the upload was begun on another shard");
  if (isScratch(blob) && !isEphemeral) throw new UploadMisplaced("the file is ephemeral no more");
  store.uploads.take(blob, size);
  return { offset, length: size, blob: { id: blob, size, offset: 0 } };
}

/** A shard that could split would have done so long before. Its room is kept for names. */
function requireRoomInline({ db, tuning }: Store, length: number, isEphemeral: boolean): void {
  if (length <= ALWAYS_INLINE_BYTES) return;
  if (isEphemeral) throw new UploadNeeded("an ephemeral file needs an upload");
  if (db.sizeBytes < tuning.shardBytes / 2) return;
  throw new UploadNeeded("this shard is filling up, so the file needs an upload");
}
