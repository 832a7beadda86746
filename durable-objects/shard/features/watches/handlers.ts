/**
 * The handlers by which watchers read the log of events. A watcher whose cursor is older than the
 * log is told of an overflow, so it never misses an event without knowing.
 */

import { FsError } from "../../../../protocol/model/errors.ts";
import { LIMITS } from "../../../../protocol/model/limits.ts";
import { parsePath } from "../../../../protocol/model/path.ts";
import { requireRoot, requireWithin } from "../../../../protocol/model/scope.ts";
import type { Handlers } from "../../handler.ts";
import { blockedUntil } from "../../locks/path-locks.ts";
import type { OwnedSlots } from "../../rows/owned-slots.ts";
import type { MountPoints } from "../mount-points/mount-points.ts";
import type { Watches } from "./watches.ts";

interface Deps {
  slots: OwnedSlots;
  watches: Watches;
  mountPoints: Pick<MountPoints, "seenFrom">;
}

export function watchHandlers({ slots, watches, mountPoints }: Deps) {
  return {
    /** Starts or finds a watch, and gives a page of its events. */
    changes({ caller, resolve }, args) {
      const { range } = slots;
      const { after, slot = null, depth = range.depth } = args;
      const { keys } = parsePath(args.path);
      requireWithin(caller.scope, keys);
      if (args.isInherited) requireRoot(caller.scope);
      if (slot !== null && !slots.owns(slot))
        throw new FsError("EINVAL", "the slot is not the call's");
      // The call may have waited, for a split say, until after its socket had closed.
      const socket = caller.socket?.isOpen() ? caller.socket : undefined;
      const watch = watches.open(keys, slot, args.isBrief ? 0 : LIMITS.watchLogMs, socket);
      if (args.isInherited) watches.inherit(watch);

      const overflow = after !== undefined && after < watch.since;
      const start = after === undefined || overflow ? watches.endOf(watch) : after;
      const events = watches.eventsOf(watch, start, LIMITS.listPageEntries);
      const isLast = events.length < LIMITS.listPageEntries;
      const tellsOfMounts = args.seesMounts && slot === null && isLast;
      // After an overflow the watcher drops every mount that is not listed, so this waits for any
      // mount or unmount that is being committed.
      if (tellsOfMounts && overflow) resolve.waitFor([keys], "subtree");
      const mounts = tellsOfMounts ? mountPoints.seenFrom(keys) : undefined;
      const willRing = socket !== undefined && isLast;
      if (willRing) watch.sockets.set(socket, true);

      const value = { depth: range.depth, start, events, overflow, willRing, mounts };
      const hasNews = events.length > 0 || start !== after || depth !== range.depth;
      if (caller.socket || args.atOnce || hasNews) return value;
      // There is no socket to send a notice on, so the call itself waits for the next event.
      const { notifications } = watch;
      throw blockedUntil(() => watch.notifications !== notifications, { kind: "ok", value });
    },

    /** The watches that a new mount at this path has to log events for. */
    watchesOver({ caller }, { path }) {
      requireRoot(caller.scope);
      return watches.over(parsePath(path).keys);
    },
  } satisfies Partial<Handlers>;
}
