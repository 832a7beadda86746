import { toUtf8 } from "../../../protocol/bytes.ts";
import { type Attributes, nextCtime } from "../inode.ts";
import type { Place } from "../resolver.ts";
import type { Store } from "../store.ts";
import { type Handler, makeWay, type Request, requireMatch } from "./request.ts";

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

export const setxattr: Handler<"setxattr"> = (request, { at, name, only }) => {
  const { store, data } = request;
  const place = editable(request, at);
  store.requireRoom();
  store.xattrs.set(inodeAt(place).ino, { name, value: data }, only);
  return save(store, place);
};

export const removexattr: Handler<"removexattr"> = (request, { at, name }) => {
  const { store } = request;
  const place = editable(request, at);
  const { ino } = inodeAt(place);
  store.xattrs.get(ino, name);
  store.xattrs.remove(ino, name);
  return save(store, place);
};

export const annotate: Handler<"annotate"> = (request, { at, xattrs, mtime, ifMatch }) => {
  const { store } = request;
  const place = editable(request, at);
  const inode = inodeAt(place);
  requireMatch(inode, ifMatch);
  for (const [name, text] of xattrs) {
    if (text === null) {
      store.xattrs.remove(inode.ino, name);
    } else {
      store.requireRoom();
      store.xattrs.set(inode.ino, { name, value: toUtf8(text) });
    }
  }
  return save(store, place, { mtime: mtime ?? inode.mtime });
};

function editable(request: Request, at: string | number, follow = true): Place {
  const place = request.resolve.inode(at, follow);
  makeWay(request, place.keys, "inode");
  return place;
}

function inodeAt({ entry, directory }: Place): Attributes {
  return entry ?? directory;
}

function save(store: Store, place: Place, changed?: Partial<Attributes>): null {
  const { entry, directory } = place;
  const ctime = nextCtime(inodeAt(place), store.now());
  if (entry) store.entries.update(entry, { ...entry, ...changed, ctime });
  else store.skeleton.saveAttributes({ ...directory, ...changed, ctime });
  return null;
}
