/**
 * The handlers that change a file's bytes. Small writes bring their bytes along. A large one has
 * begun an upload and put its chunks in R2, and `write` then only points the file at them.
 */

import { isScratch } from "../../../protocol/format/blob-ids.ts";
import type { Extent } from "../../../protocol/format/extents.ts";
import type { Entry } from "../../../protocol/format/inode.ts";
import { isMountSlot } from "../../../protocol/format/slots.ts";
import type { Bytes } from "../../../protocol/model/bytes.ts";
import { FsError } from "../../../protocol/model/errors.ts";
import { LIMITS } from "../../../protocol/model/limits.ts";
import { checkFileSize, checkOpenToWrite } from "../../../protocol/model/rules.ts";
import type { Runtime } from "../../../protocol/model/runtime.ts";
import type { Arguments } from "../../../protocol/wire/operations.ts";
import { UploadMisplaced, UploadNeeded } from "../../../protocol/wire/signals.ts";
import type { VolumeRef } from "../../platform/identity.ts";
import type { Caller } from "../../rpc/frames.ts";
import { passFor } from "../../rpc/signing.ts";
import type { Changer } from "../change/changer.ts";
import { proposeAt } from "../change/proposal.ts";
import type { CompactionQueue } from "../contents/compaction-queue.ts";
import {
  awaitsR2,
  requireFewExtents,
  requireMergesToKeepUp,
  requireShortBacklog,
} from "../contents/extent-editor.ts";
import type { Uploads } from "../contents/uploads.ts";
import type { DavLocks } from "../features/dav-locks/dav-locks.ts";
import type { Deadlines } from "../features/expiry/deadlines.ts";
import {
  encodeLiveState,
  requireNotLive,
  requireWriter,
} from "../features/live-files/live-state.ts";
import type { CallContext, Handlers } from "../handler.ts";
import { followIfSymlink, newNameAt, type ResolvedHere } from "../namespace/resolver.ts";
import { requireMatch, statAt, statOf } from "../namespace/stat.ts";
import type { Capacity } from "../rows/capacity.ts";
import type { OwnedSlots } from "../rows/owned-slots.ts";

/**
 * A write this small always stays in SQLite, since an extent that points to R2 takes as much room.
 */
const ALWAYS_INLINE_BYTES = 256;

interface Deps {
  runtime: Runtime;
  volume: VolumeRef;
  slots: OwnedSlots;
  capacity: Capacity;
  changer: Pick<Changer, "change" | "guard">;
  uploads: Pick<Uploads, "begin" | "requireOwner" | "take" | "abandon">;
  compactions: Pick<CompactionQueue, "admit" | "has">;
  deadlines: Pick<Deadlines, "isEphemeral">;
  davLocks: Pick<DavLocks, "tokensCovering">;
}

export function writeHandlers(deps: Deps) {
  const { runtime, volume, slots, capacity, changer, uploads, deadlines, davLocks } = deps;
  const { compactions } = deps;

  /** The checks of `open(2)`, in its order. What it resolves to is a file, or a free name. */
  function openToWrite({ resolve, tokens }: CallContext, args: Arguments<"beginUpload">) {
    const { at, create, ifMatch, live, position } = args;
    const path = create === "never" ? resolve.inode(at, true) : resolve.name(at);
    const { entry, keys } = path;
    checkOpenToWrite(path, create);
    if (typeof at === "string") followIfSymlink(path);
    if (entry?.kind === "symlink") throw new FsError("EINVAL", "a symlink cannot be written to");
    requireMatch(entry, ifMatch);
    const isOngoing = live && !live.opens;
    if (isOngoing) requireWriter(entry, live.writer, runtime.now());
    else if (position !== "replace") requireNotLive(entry, runtime.now());
    const held = isOngoing ? davLocks.tokensCovering(keys) : tokens;
    return { path, proposal: proposeAt(path, entry ? "edit" : "create", held) };
  }

  /** Asks for an upload where the bytes should not be kept in the shard. */
  function requireRoomInline(path: ResolvedHere, length: number): void {
    if (length <= ALWAYS_INLINE_BYTES) return;
    if (deadlines.isEphemeral(path)) throw new UploadNeeded("an ephemeral file needs an upload");
    // A shard this full has failed to split, so the rest of its room is kept for names.
    if (capacity.isHalfFull) {
      throw new UploadNeeded("this shard is filling up, so the file needs an upload");
    }
  }

  /** Ends an upload, and gives the extent that holds its blob. */
  function takeUpload(
    call: CallContext,
    path: ResolvedHere,
    upload: Upload,
    offset: number,
  ): Extent {
    const { blob, slot, size } = upload;
    const home = path.directory.slot;
    uploads.requireOwner(call.caller.scope.token?.id, blob);
    if (call.data.length > 0)
      throw new FsError("EINVAL", "a write takes data or an upload, not both");
    // A mount's shard owns every slot, so `owns` cannot tell whose upload it is there.
    const isHere = isMountSlot(slot) || isMountSlot(home) ? slot === home : slots.owns(slot);
    if (!isHere) throw new UploadMisplaced("the upload was begun on another shard");
    if (isScratch(blob) && !deadlines.isEphemeral(path)) {
      throw new UploadMisplaced("the file is ephemeral no more");
    }
    uploads.take(blob, size);
    return { offset, length: size, blob: { id: blob, size, offset: 0 } };
  }

  function registerUpload(caller: Caller, slot: number, isEphemeral: boolean) {
    capacity.requireRoom();
    const blob = uploads.begin(slot, 0, isEphemeral, caller);
    return { blob, slot, pass: passFor(volume, caller.scope, blob) };
  }

  return {
    write(call, args) {
      const { position, upload, mode, mtime, live, metadata } = args;
      const { path, proposal } = openToWrite(call, args);
      const { entry, directory } = path;
      const replaces = position === "replace";
      const length = upload?.size ?? call.data.length;
      if (entry && length === 0 && !replaces && !live) {
        changer.guard(proposal);
        return statAt(path);
      }

      const oldSize = entry?.size ?? 0;
      const offset = replaces ? 0 : position === "append" ? oldSize : position;
      proposal.stage = () => {
        if (!entry || length > 0) capacity.requireRoom();
        if (!upload && (replaces || !entry)) requireRoomInline(path, length);
        checkFileSize(offset + length);
        return { bytes: offset + length - oldSize, names: entry ? 0 : 1 };
      };
      return changer.change(proposal, ({ files }) => {
        if (entry && !replaces) requireMergesToKeepUp(entry, compactions);
        const extent = upload
          ? takeUpload(call, path, upload, offset)
          : inlineExtent(call.data, offset, replaces, entry);
        if (replaces && !upload && awaitsR2(length) && !compactions.admit(length)) {
          throw new UploadNeeded("this shard is behind with R2, so the file needs an upload");
        }
        const edit = {
          // The 0 truncates the file first.
          edits: replaces ? [0, extent] : [extent],
          mode: entry ? undefined : mode,
          live: live && encodeLiveState(live.writer, "open", runtime.now()),
          mtime,
          metadata,
        };
        const file = entry ? files.edit(entry, edit) : files.create(newNameAt(path), edit);
        requireFewExtents(entry?.extents ?? 0, file.extents);
        return statOf(file, "file", file.size, directory.slot);
      });
    },

    truncate({ resolve, tokens }, { at, size, ifMatch }) {
      const path = resolve.inode(at, true);
      const { entry } = path;
      if (entry?.kind !== "file") throw new FsError(entry ? "EINVAL" : "EISDIR");
      requireMatch(entry, ifMatch);
      requireNotLive(entry, runtime.now());
      const proposal = proposeAt(path, "edit", tokens, () => {
        checkFileSize(size);
        return { bytes: size - entry.size, names: 0 };
      });
      changer.change(proposal, ({ files }) => files.edit(entry, { edits: [size] }));
      return null;
    },

    /** It runs the guards, so that a write which would be refused sends no bytes. */
    beginUpload(call, args) {
      const { path, proposal } = openToWrite(call, args);
      changer.guard(proposal);
      return registerUpload(call.caller, path.directory.slot, deadlines.isEphemeral(path));
    },

    /**
     * The upload is registered under the shard's index, a slot that it keeps through every split.
     */
    stageUpload: ({ caller }) => registerUpload(caller, slots.range.index, false),

    abortUpload({ caller }, { blob }) {
      uploads.requireOwner(caller.scope.token?.id, blob);
      uploads.abandon(blob);
      return null;
    },
  } satisfies Partial<Handlers>;
}

type Upload = NonNullable<Arguments<"write">["upload"]>;

function inlineExtent(data: Bytes, offset: number, replaces: boolean, file?: Entry): Extent {
  const limit = replaces ? LIMITS.inlineWriteBytes : LIMITS.inlinePatchBytes;
  if (data.length > limit) throw new FsError("E2BIG", `more than ${limit} bytes need an upload`);
  if (!replaces) requireShortBacklog((file?.backlog ?? 0) + data.length);
  return { offset, length: data.length, data };
}
