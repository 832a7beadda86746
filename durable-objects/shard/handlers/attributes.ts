import { type Attributes, nextCtime } from "../../../protocol/format/inode.ts";
import { toUtf8 } from "../../../protocol/model/bytes.ts";
import { EPHEMERAL_XATTR, parseTimeToLive } from "../../../protocol/model/ephemeral.ts";
import { FsError } from "../../../protocol/model/errors.ts";
import type { Arguments, Operation } from "../../../protocol/wire/operations.ts";
import { planMark } from "../../plans/ephemeral.ts";
import { carryOut, SPANS } from "../commit/local-commit.ts";
import type { ResolvedHere } from "../namespace/resolver.ts";
import { type CallContext, type Handler, requireMatch } from "../request.ts";
import type { Store } from "../wiring.ts";

export const setattr: Handler<"setattr"> = (request, { at, follow, ...wanted }) => {
  const place = editable(request, at, follow);
  const old = inodeAt(place);
  const { mode = old.mode, atime = old.atime, mtime = old.mtime } = wanted;
  return save(request.store, place, { mode, atime, mtime });
};

export const getxattr: Handler<"getxattr"> = (request, { at, name }) => {
  request.replyData = request.store.xattrs.get(inodeAt(request.resolve.inode(at, true)).ino, name);
  return null;
};

export const listxattr: Handler<"listxattr"> = ({ store, resolve }, { at }) =>
  store.xattrs.names(inodeAt(resolve.inode(at, true)).ino);

export const setxattr: Handler<"setxattr"> = (request, args) => {
  const { store, data } = request;
  const { at, name, only } = args;
  if (isDirectoryMark(request, args)) return mark(request, { op: "setxattr", args });
  const place = editable(request, at);
  store.requireRoom();
  const { ino } = inodeAt(place);
  store.quota.limit("xattrBytes", () => store.xattrs.set(ino, { name, value: data }, only));
  return save(store, place, name === EPHEMERAL_XATTR ? { ttl: parseTimeToLive(data) } : {});
};

export const removexattr: Handler<"removexattr"> = (request, args) => {
  const { store } = request;
  const { at, name } = args;
  if (isDirectoryMark(request, args)) return mark(request, { op: "removexattr", args });
  const place = editable(request, at);
  const { ino } = inodeAt(place);
  store.xattrs.get(ino, name);
  store.xattrs.remove(ino, name);
  return save(store, place, name === EPHEMERAL_XATTR ? { ttl: null } : {});
};

export const annotate: Handler<"annotate"> = (request, { at, xattrs, mtime, ifMatch }) => {
  const { store } = request;
  const place = editable(request, at);
  const inode = inodeAt(place);
  requireMatch(inode, ifMatch);
  store.quota.limit("xattrBytes", () => {
    for (const [name, text] of xattrs) {
      if (name === EPHEMERAL_XATTR) throw new FsError("EINVAL", `${name} takes setxattr`);
      if (text === null) {
        store.xattrs.remove(inode.ino, name);
      } else {
        store.requireRoom();
        store.xattrs.set(inode.ino, { name, value: toUtf8(text) });
      }
    }
  });
  return save(store, place, { mtime: mtime ?? inode.mtime });
};

function isDirectoryMark(
  { resolve }: CallContext,
  { at, name }: Arguments<"removexattr">,
): boolean {
  return name === EPHEMERAL_XATTR && !resolve.inode(at, true).entry;
}

function mark(request: CallContext, call: Operation<"setxattr" | "removexattr">): null {
  const { at } = call.args;
  if (typeof at === "number") throw new FsError("EINVAL", "a directory is marked by its name");
  if (request.store.range.depth > 0) throw SPANS;
  return carryOut(request, planMark(request.resolve.site(at), call, request.data));
}

function editable(request: CallContext, at: string | number, follow = true): ResolvedHere {
  const place = request.resolve.inode(at, follow);
  request.store.makeWay(place.keys, "inode", request.tokens);
  return place;
}

function inodeAt({ entry, directory }: ResolvedHere): Attributes {
  return entry ?? directory;
}

function save(store: Store, place: ResolvedHere, changed: Partial<Attributes>): null {
  const { entry, directory, keys } = place;
  const ctime = nextCtime(inodeAt(place), store.now());
  if (entry) {
    const file = { ...entry, ...changed, ctime };
    store.entries.update(entry, "ttl" in changed ? store.ephemera.dated(file) : file);
  } else {
    store.skeleton.saveAttributes({ ...directory, ...changed, ctime });
  }
  store.changed(keys, "inode", directory.slot);
  return null;
}
