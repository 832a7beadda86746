import { type Attributes, nextCtime } from "../inode.ts";
import type { Place } from "../resolver.ts";
import type { Store } from "../store.ts";
import type { Handler } from "./request.ts";

export const setattr: Handler<"setattr"> = ({ store, resolve }, { at, follow, ...wanted }) => {
  const place = resolve.inode(at, follow);
  const old = inodeAt(place);
  const { mode = old.mode, atime = old.atime, mtime = old.mtime } = wanted;
  save(store, place, { mode, atime, mtime });
  return null;
};

export const getxattr: Handler<"getxattr"> = (request, { at, name }) => {
  request.replyData = request.store.xattrs.get(inodeAt(request.resolve.inode(at, true)).ino, name);
  return null;
};

export const listxattr: Handler<"listxattr"> = ({ store, resolve }, { at }) =>
  store.xattrs.names(inodeAt(resolve.inode(at, true)).ino);

export const setxattr: Handler<"setxattr"> = ({ store, resolve, data }, { at, name, only }) => {
  const place = resolve.inode(at, true);
  store.requireRoom();
  store.xattrs.set(inodeAt(place).ino, { name, value: data }, only);
  save(store, place);
  return null;
};

export const removexattr: Handler<"removexattr"> = ({ store, resolve }, { at, name }) => {
  const place = resolve.inode(at, true);
  store.xattrs.remove(inodeAt(place).ino, name);
  save(store, place);
  return null;
};

function inodeAt({ entry, directory }: Place): Attributes {
  return entry ?? directory;
}

function save(store: Store, place: Place, changed?: Partial<Attributes>): void {
  const { entry, directory } = place;
  const ctime = nextCtime(inodeAt(place), store.now());
  if (entry) store.entries.update(entry, { ...entry, ...changed, ctime });
  else store.skeleton.saveAttributes({ ...directory, ...changed, ctime });
}
