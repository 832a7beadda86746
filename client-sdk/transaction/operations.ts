/** What a shard would do with each call, done to a transaction's own tree. */

import { type Bytes, toUtf8 } from "../../protocol/model/bytes.ts";
import { FsError } from "../../protocol/model/errors.ts";
import { LIMITS } from "../../protocol/model/limits.ts";
import { compareKeys } from "../../protocol/model/path.ts";
import * as rules from "../../protocol/model/rules.ts";
import type { Arguments, OperationName, Result } from "../../protocol/wire/operations.ts";
import { toWire } from "../../protocol/wire/results.ts";
import type { Changes } from "./changes.ts";
import { cut } from "./draft.ts";
import type { Node } from "./node.ts";
import { known, type Place, placeOf, Symlinked, type Tree } from "./overlay.ts";

export interface Request {
  readonly tree: Tree;
  readonly changes: Changes;
  /** The uploads that the transaction has begun, by blob. */
  readonly uploads: ReadonlyMap<string, Result<"stageUpload">>;
  readonly data: Bytes;
  replyData?: Bytes;
}

/** It may be cut short by `Unknown` and run again, so it changes nothing before it knows all. */
export type Handler<Name extends OperationName> = (
  request: Request,
  args: Arguments<Name>,
) => Result<Name>;

const TO_WRITE = { isWrite: true };

export const HANDLERS: { [Name in OperationName]?: Handler<Name> } = {
  stat: ({ tree }, { at, follow }) => tree.statOf(tree.inode(at, follow)),

  read(request, { at, start = 0, end = LIMITS.fileBytes }) {
    const file = request.tree.inode(at, true, { wants: "bytes" });
    if (file.kind !== "file") throw new FsError("EISDIR");
    const base = file.draft?.isReplaced ? [] : known(file, file.extents, "bytes");
    const { extents, data } = toWire(cut(file.draft?.applyTo(base) ?? base, start, end));
    request.replyData = data;
    return { stat: request.tree.statOf(file), extents };
  },

  list({ tree }, { at }) {
    const directory = tree.inode(at, true, { wants: "names", isSelf: true });
    if (directory.kind !== "directory") throw new FsError("ENOTDIR");
    const children = tree.childrenOf(directory).sort(([a], [b]) => compareKeys(a, b));
    const { ino, slot } = tree.statOf(directory);
    return {
      ino,
      slot,
      entries: children.map(([, { name, kind }]) => ({ name, kind })),
      more: false,
    };
  },

  readlink({ tree }, { at }) {
    const link = tree.inode(at, false);
    if (link.kind !== "symlink") throw new FsError("EINVAL");
    return tree.targetOf(link);
  },

  listxattr: ({ tree }, { at }) => [...xattrsAt(tree, at).keys()],

  getxattr(request, { at, name }) {
    const value = xattrsAt(request.tree, at).get(name);
    rules.checkXattrName(name);
    if (!value) throw new FsError("ENODATA");
    request.replyData = value;
    return null;
  },

  write(request, args) {
    const { tree, changes, uploads, data } = request;
    const { position, upload, mode } = args;
    const place = writable(request, args);
    const { entry } = place;
    const length = upload?.size ?? data.length;
    const replaces = position === "replace";
    if (entry && length === 0 && !replaces) return tree.statOf(entry);
    const offset = replaces ? 0 : position === "append" ? (entry?.stat?.size ?? 0) : position;
    rules.checkFileSize(offset + length);
    changes.requireRoom(entry, replaces, data.length);

    const file = entry ?? changes.create(place, "file", mode);
    if (!entry) changes.setAttributes(file, { mode });
    else if (replaces) changes.truncate(file, 0);
    if (upload) {
      const blob = {
        id: upload.blob,
        size: length,
        offset: 0,
        pass: uploads.get(upload.blob)?.pass,
      };
      changes.write(file, { offset, length, blob });
    } else if (length > 0) {
      changes.write(file, { offset, length, data: new Uint8Array(data) });
    }
    return tree.statOf(file);
  },

  truncate({ tree, changes }, { at, size, ifMatch }) {
    const file = tree.inode(at, true, TO_WRITE);
    if (file.kind !== "file") throw new FsError("EISDIR");
    changes.makeWay(placeOf(file));
    rules.checkMatch(tree.statOf(file).etag, ifMatch);
    rules.checkFileSize(size);
    changes.requireRoom(file, size === 0, 0);
    changes.truncate(file, size);
    return null;
  },

  setattr({ tree, changes }, { at, follow, ...attributes }) {
    const node = tree.inode(at, follow, TO_WRITE);
    if (node.kind === "directory") {
      throw new FsError("ENOTSUP", "a transaction cannot change a directory's mode or times");
    }
    changes.makeWay(placeOf(node));
    tree.statOf(node);
    changes.setAttributes(node, attributes);
    return null;
  },

  symlink({ tree, changes }, { at, target }) {
    rules.checkSymlinkTarget(target);
    const place = tree.place(at, TO_WRITE);
    rules.checkSymlink(place);
    changes.makeWay(place);
    changes.create(place, "symlink", 0o777, toUtf8(target).length).target = target;
    return null;
  },

  mkdir({ tree, changes }, { at, mode }) {
    // With no lock yet, since `recursive` asks for many a directory that is there already.
    const place = tree.place(at);
    rules.checkMkdir(place);
    changes.makeWay(place);
    changes.create(place, "directory", mode);
    return null;
  },

  unlink: (request, { at, ifMatch }) =>
    remove(request, at, (place) =>
      rules.checkUnlink(place, () => requireMatch(request, place, ifMatch)),
    ),

  rmdir: (request, { at }) =>
    remove(request, at, (place) => requireEmpty(request.tree, rules.checkRmdir(place))),

  remove: (request, { at }) => remove(request, at, rules.checkRemove),

  rename({ tree, changes }, args) {
    const from = tree.place(args.at, TO_WRITE);
    const to = destination(tree, args.to);
    const moved = rules.checkRename(from, to, args);
    if (!moved) return null;
    if (to.entry?.kind === "directory") requireEmpty(tree, to.entry);
    changes.makeWay(from, to);
    changes.move(moved, from, to);
    return null;
  },
};

/** What it returns is a file, or a free name. */
export function writable(request: Request, args: Arguments<"beginUpload">): Place {
  const { tree, changes } = request;
  const { at, create, ifMatch } = args;
  const place =
    create === "never" ? placeOf(tree.inode(at, true, TO_WRITE)) : tree.place(at, TO_WRITE);
  rules.checkOpenToWrite(place, create);
  tree.followIfSymlink(place);
  changes.makeWay(place);
  if (place.entry) tree.statOf(place.entry);
  requireMatch(request, place, ifMatch);
  return place;
}

function remove({ tree, changes }: Request, at: string, check: (place: Place) => unknown): null {
  const place = tree.place(at, TO_WRITE);
  check(place);
  changes.makeWay(place);
  changes.remove(place);
  return null;
}

function destination(tree: Tree, to: string): Place {
  try {
    return tree.place(to, TO_WRITE);
  } catch (thrown) {
    if (thrown instanceof Symlinked) thrown.argument = "to";
    throw thrown;
  }
}

function requireMatch({ tree }: Request, { entry }: Place, ifMatch: string | undefined): void {
  if (ifMatch !== undefined) rules.checkMatch(entry && tree.statOf(entry).etag, ifMatch);
}

function requireEmpty(tree: Tree, directory: Node): void {
  if (tree.childrenOf(directory).length > 0) throw new FsError("ENOTEMPTY");
}

function xattrsAt(tree: Tree, at: string | number): Map<string, Bytes> {
  const node = tree.inode(at, true, { wants: "xattrs" });
  return known(node, node.xattrs, "xattrs");
}
