import { pathOf } from "../../../protocol/model/absolute-paths.ts";
import { fromUtf8 } from "../../../protocol/model/bytes.ts";
import { FsError } from "../../../protocol/model/errors.ts";
import { LIMITS } from "../../../protocol/model/limits.ts";
import { unfinished } from "../../../protocol/model/rules.ts";
import { toWire } from "../../../protocol/wire/results.ts";
import { withPasses } from "../../rpc/signing.ts";
import { liveStateOf } from "../features/live-files/live-state.ts";
import { statAt } from "../namespace/resolver.ts";
import type { Handler } from "../request.ts";

export const stat: Handler<"stat"> = ({ resolve }, { at, follow }) =>
  statAt(resolve.inode(at, follow));

/** One reply describes the whole range, so a reader sees one version however long it takes. */
export const read: Handler<"read"> = (request, args) => {
  const { store, resolve, caller } = request;
  const { at, start = 0, end = LIMITS.fileBytes, purpose } = args;
  const place = resolve.inode(at, true);
  const { entry, keys } = place;
  if (!entry) throw new FsError("EISDIR");
  const writing = liveStateOf(entry, store.now());
  if (writing?.state === "broken" && !purpose) throw unfinished();
  const stat = statAt(place);
  const isTold = purpose === "follow" || writing?.state === "open";
  const live = writing && isTold ? { ...writing, path: pathOf(keys) } : undefined;
  if (purpose === "locate") {
    const small = [{ offset: 0, length: entry.data.length }];
    const runs = entry.extents === 0 ? small : store.extents.overlapping(entry.ino);
    return { stat, extents: runs.map((run) => ({ ...run, data: undefined })) };
  }
  if (entry.extents === 0) {
    request.replyData = entry.data.subarray(start, end);
    return { stat, live };
  }
  const { extents, data } = toWire(store.extents.slice(entry.ino, start, end));
  request.replyData = data;
  return withPasses(store.volume, caller.scope, { stat, extents, live });
};

export const inspect: Handler<"inspect"> = ({ store, resolve }, { at, notes }) => {
  const place = resolve.inode(at, true);
  const stat = statAt(place);
  const reservations = store.reservations.covering(place.keys);
  return { stat, notes: { xattrs: store.xattrs.texts(stat.ino, notes), reservations } };
};

export const readlink: Handler<"readlink"> = ({ resolve }, { at }) => {
  const { entry } = resolve.inode(at, false);
  if (entry?.kind !== "symlink") throw new FsError("EINVAL");
  return fromUtf8(entry.data);
};

export const lookup: Handler<"lookup"> = ({ resolve }, { at }) => {
  const { entry } = resolve.place(at);
  if (!entry) throw new FsError("ENOENT");
  const { ctime, kind, data } = entry;
  return { ctime, target: kind === "symlink" ? fromUtf8(data) : undefined };
};

export const usage: Handler<"usage"> = ({ store }) => {
  const { entries, bytes } = store.totals.current;
  return { ...store.range, baseDepth: store.baseDepth, entries, bytes, quota: store.quota.bytes };
};

export const lease: Handler<"lease"> = ({ store, caller }, { heat }) => {
  const { pressure } = store;
  const now = store.now();
  if (heat && caller.isReplica && caller.socket) pressure.hearReplica(caller.socket, heat, now);
  return { replicas: pressure.replicas(now), slots: pressure.hotSlots };
};
