/**
 * The handlers that run an operation on a transaction's overlay, with the result or error that a
 * shard would give. The table has one for each row that says `overlay`.
 * `test/node/transactions.test.ts` compares them with the shard's.
 */

import { type Bytes, toUtf8 } from "../../protocol/model/bytes.ts";
import { FsError } from "../../protocol/model/errors.ts";
import { invariant } from "../../protocol/model/invariant.ts";
import { LIMITS } from "../../protocol/model/limits.ts";
import { compareKeys } from "../../protocol/model/path.ts";
import * as rules from "../../protocol/model/rules.ts";
import type { Arguments, OperationsWith, Result } from "../../protocol/wire/operations.ts";
import { toWire } from "../../protocol/wire/results.ts";
import type { Changes } from "./changes.ts";
import { cut } from "./draft.ts";
import type { Node } from "./node.ts";
import { known, type Overlay, type ResolvedInOverlay, resolvedOf, SymlinkMet } from "./overlay.ts";

export type OverlayOperation = OperationsWith<{ inTransaction: "overlay" }>;

export interface Request {
  readonly overlay: Overlay;
  readonly changes: Changes;
  /** The uploads that the transaction has begun, by blob. */
  readonly uploads: ReadonlyMap<string, Result<"stageUpload">>;
  readonly data: Bytes;
  replyData?: Bytes;
}

/** A handler runs again after it throws `NotObserved`, so it must change nothing before that. */
type Handler<Name extends OverlayOperation> = (
  request: Request,
  args: Arguments<Name>,
) => Result<Name>;

const TO_WRITE = { isWrite: true };

export const OVERLAY_HANDLERS: { [Name in OverlayOperation]: Handler<Name> } = {
  stat: ({ overlay }, { at, follow }) => overlay.statOf(overlay.inode(at, follow)),

  read(request, { at, start = 0, end = LIMITS.fileBytes }) {
    const file = request.overlay.inode(at, true, { wants: "bytes" });
    if (file.kind !== "file") throw new FsError("EISDIR");
    const base = file.draft?.isReplaced ? [] : known(file, file.extents, "bytes");
    const { extents, data } = toWire(cut(file.draft?.applyTo(base) ?? base, start, end));
    request.replyData = data;
    return { stat: request.overlay.statOf(file), extents };
  },

  list({ overlay }, { at }) {
    const directory = overlay.inode(at, true, { wants: "names", isSelf: true });
    if (directory.kind !== "directory") throw new FsError("ENOTDIR");
    const children = overlay.childrenOf(directory).sort(([a], [b]) => compareKeys(a, b));
    const { ino, slot } = overlay.statOf(directory);
    return {
      ino,
      slot,
      entries: children.map(([, { name, kind }]) => ({ name, kind })),
      more: false,
    };
  },

  readlink({ overlay }, { at }) {
    const link = overlay.inode(at, false);
    if (link.kind !== "symlink") throw new FsError("EINVAL");
    return overlay.targetOf(link);
  },

  listxattr: ({ overlay }, { at }) => [...xattrsAt(overlay, at).keys()],

  getxattr(request, { at, name }) {
    const value = xattrsAt(request.overlay, at).get(name);
    rules.checkXattrName(name);
    if (!value) throw new FsError("ENODATA");
    request.replyData = value;
    return null;
  },

  write(request, args) {
    const { overlay, changes, uploads, data } = request;
    const { position, upload, mode } = args;
    const resolved = writable(request, args);
    const { entry } = resolved;
    const length = upload?.size ?? data.length;
    const replaces = position === "replace";
    if (entry && length === 0 && !replaces) return overlay.statOf(entry);
    const size = entry ? overlay.statOf(entry).size : 0;
    const offset = replaces ? 0 : position === "append" ? size : position;
    rules.checkFileSize(offset + length);
    changes.requireRoom(entry, replaces, data.length);

    const file = entry ?? changes.create(resolved, "file", mode);
    if (!entry) changes.setAttributes(file, { mode });
    else if (replaces) changes.truncate(file, 0);
    if (upload) {
      const registration = uploads.get(upload.blob);
      invariant(registration, "a transaction writes only the uploads that it has begun");
      const blob = { id: upload.blob, size: length, offset: 0, pass: registration.pass };
      changes.write(file, { offset, length, blob });
    } else if (length > 0) {
      changes.write(file, { offset, length, data: new Uint8Array(data) });
    }
    return overlay.statOf(file);
  },

  truncate({ overlay, changes }, { at, size, ifMatch }) {
    const file = overlay.inode(at, true, TO_WRITE);
    if (file.kind !== "file") throw new FsError("EISDIR");
    changes.guard(resolvedOf(file));
    rules.checkMatch(overlay.statOf(file).etag, ifMatch);
    rules.checkFileSize(size);
    changes.requireRoom(file, size === 0, 0);
    changes.truncate(file, size);
    return null;
  },

  setattr({ overlay, changes }, { at, follow, ...attributes }) {
    changes.setAttributes(fileToEdit({ overlay, changes }, at, follow), attributes);
    return null;
  },

  chown({ overlay, changes }, { at, follow, uid, gid }) {
    const node = fileToEdit({ overlay, changes }, at, follow);
    const mode = rules.modeAfterChown(node.kind, overlay.statOf(node).mode);
    changes.setAttributes(node, { uid, gid, mode });
    return null;
  },

  symlink({ overlay, changes }, { at, target }) {
    rules.checkSymlinkTarget(target);
    const resolved = overlay.resolve(at, TO_WRITE);
    rules.checkSymlink(resolved);
    changes.guard(resolved);
    changes.create(resolved, "symlink", 0o777, toUtf8(target).length).target = target;
    return null;
  },

  mkdir({ overlay, changes }, { at, mode }) {
    // It takes no lock yet, since a recursive mkdir tries many directories that already exist.
    const resolved = overlay.resolve(at);
    rules.checkMkdir(resolved);
    changes.guard(resolved);
    changes.create(resolved, "directory", mode);
    return null;
  },

  unlink: (request, { at, ifMatch }) =>
    remove(request, at, (resolved) =>
      rules.checkUnlink(resolved, () => requireMatch(request, resolved, ifMatch)),
    ),

  rmdir: (request, { at }) =>
    remove(request, at, (resolved) => requireEmpty(request.overlay, rules.checkRmdir(resolved))),

  remove: (request, { at }) => remove(request, at, rules.checkRemove),

  rename({ overlay, changes }, args) {
    const from = overlay.resolve(args.at, TO_WRITE);
    const to = destination(overlay, args.to);
    const moved = rules.checkRename(from, to, args);
    if (!moved) return null;
    if (to.entry?.kind === "directory") requireEmpty(overlay, to.entry);
    changes.guard(from, to);
    changes.move(moved, from, to);
    return null;
  },
};

/**
 * Resolves the target of a write, which is a file or a free name, and checks that it may be
 * written.
 */
export function writable(request: Request, args: Arguments<"beginUpload">): ResolvedInOverlay {
  const { overlay, changes } = request;
  const { at, create, ifMatch } = args;
  const resolved =
    create === "never"
      ? resolvedOf(overlay.inode(at, true, TO_WRITE))
      : overlay.resolve(at, TO_WRITE);
  rules.checkOpenToWrite(resolved, create);
  overlay.followIfSymlink(resolved);
  changes.guard(resolved);
  if (resolved.entry) overlay.statOf(resolved.entry);
  requireMatch(request, resolved, ifMatch);
  return resolved;
}

function remove(
  { overlay, changes }: Request,
  at: string,
  check: (resolved: ResolvedInOverlay) => unknown,
): null {
  const resolved = overlay.resolve(at, TO_WRITE);
  check(resolved);
  changes.guard(resolved);
  changes.remove(resolved);
  return null;
}

function destination(overlay: Overlay, to: string): ResolvedInOverlay {
  try {
    return overlay.resolve(to, TO_WRITE);
  } catch (thrown) {
    if (thrown instanceof SymlinkMet) thrown.argument = "to";
    throw thrown;
  }
}

function requireMatch(
  { overlay }: Request,
  { entry }: ResolvedInOverlay,
  ifMatch: string | undefined,
): void {
  if (ifMatch !== undefined) rules.checkMatch(entry && overlay.statOf(entry).etag, ifMatch);
}

function requireEmpty(overlay: Overlay, directory: Node): void {
  if (overlay.childrenOf(directory).length > 0) throw new FsError("ENOTEMPTY");
}

function xattrsAt(overlay: Overlay, at: string | number): Map<string, Bytes> {
  const node = overlay.inode(at, true, { wants: "xattrs" });
  return known(node, node.xattrs, "xattrs");
}

/** The file or symlink whose attributes are about to change. */
function fileToEdit(
  { overlay, changes }: Pick<Request, "overlay" | "changes">,
  at: string | number,
  follow: boolean,
) {
  const node = overlay.inode(at, follow, TO_WRITE);
  if (node.kind === "directory") {
    throw new FsError("ENOTSUP", "a transaction cannot change a directory's mode, owner or times");
  }
  changes.guard(resolvedOf(node));
  overlay.statOf(node);
  return node;
}
