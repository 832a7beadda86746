import { nextCtime } from "../../../../protocol/format/inode.ts";
import { FsError } from "../../../../protocol/model/errors.ts";
import { LIMITS } from "../../../../protocol/model/limits.ts";
import { parsePath } from "../../../../protocol/model/path.ts";
import { requireRoot, requireWithin } from "../../../../protocol/model/scope.ts";
import { Blocked } from "../../locks/path-locks.ts";
import type { Handler } from "../../request.ts";
import { liveMark, requireWriter } from "../live-files/live-state.ts";

export const changes: Handler<"changes"> = ({ store, caller, resolve }, args) => {
  const { watches, range } = store;
  const { after, slot = null, depth = range.depth } = args;
  const { keys } = parsePath(args.path);
  requireWithin(caller.scope, keys);
  if (args.isInherited) requireRoot(caller.scope);
  if (slot !== null && !store.owns(slot)) throw new FsError("EINVAL", "the slot is not the call's");
  // The call may have waited, for a split say, until after its socket had closed.
  const socket = caller.socket?.isOpen() ? caller.socket : undefined;
  const watch = watches.open(keys, slot, args.isBrief ? 0 : LIMITS.watchLogMs, socket);
  if (args.isInherited) watches.inherit(watch);
  const overflow = after !== undefined && after < watch.since;
  const start = after === undefined || overflow ? watches.endOf(watch) : after;
  const events = watches.eventsOf(watch, start, LIMITS.listPageEntries);
  const isLast = events.length < LIMITS.listPageEntries;
  const tellsOfMounts = args.seesMounts && slot === null && isLast;
  // After an overflow the watcher gives up any mount that is not listed, so none may be half made.
  if (tellsOfMounts && overflow) resolve.await([keys], "subtree");
  const mounts = tellsOfMounts ? store.mountPoints.seenFrom(keys) : undefined;
  const willRing = socket !== undefined && isLast;
  if (willRing) watch.sockets.set(socket, true);
  const value = { depth: range.depth, start, events, overflow, willRing, mounts };
  const hasNews = events.length > 0 || start !== after || depth !== range.depth;
  if (caller.socket || args.atOnce || hasNews) return value;
  // With no socket to ring on, the call itself waits.
  const { rings } = watch;
  const isClear = () => watch.rings !== rings;
  throw new Blocked({ paths: [], reach: "path", isClear, atLast: { kind: "ok", value } });
};

export const watchesOver: Handler<"watchesOver"> = ({ store, caller }, { path }) => {
  requireRoot(caller.scope);
  return store.watches.over(parsePath(path).keys);
};

export const tendLive: Handler<"tendLive"> = ({ store, resolve }, { at, writer, state }) => {
  const { entry, keys, directory } = resolve.inode(at, false);
  const now = store.now();
  requireWriter(entry, writer, now);
  if (!entry) return null;
  const live = liveMark(writer, state, now);
  if (state === "open") {
    store.entries.update(entry, { ...entry, live });
    return null;
  }
  store.makeWay(keys, "inode", store.reservations.tokensCovering(keys));
  const ended = { ...entry, live, ctime: nextCtime(entry, now) };
  store.entries.update(entry, entry.expires === null ? ended : store.ephemera.dated(ended));
  store.changed(keys, "inode", directory.slot);
  return null;
};

export const isPromoting: Handler<"isPromoting"> = ({ store, resolve }, { at }) => {
  const { entry } = resolve.inode(at, true);
  if (!entry) throw new FsError("EISDIR");
  if (entry.expires !== null || !store.ephemera.hasScratchBytes(entry.ino)) return false;
  if (store.compactions.isQueued(entry.ino)) return true;
  throw new FsError("EIO", "some of its bytes were lost before they reached R2");
};

export const isAnyPromoting: Handler<"isAnyPromoting"> = ({ store }) =>
  store.ephemera.isAnyPromoting;
