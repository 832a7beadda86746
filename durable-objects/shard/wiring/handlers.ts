import type { Keys } from "../../../protocol/model/keys.ts";
import { plannedHandlers } from "../commit/local-commit.ts";
import { reserveHandler } from "../features/dav-locks/handlers.ts";
import { promotionHandlers } from "../features/expiry/handlers.ts";
import { tendLiveHandler } from "../features/live-files/handlers.ts";
import { mountHandlers } from "../features/mount-points/handlers.ts";
import { scanHandler } from "../features/scans/handlers.ts";
import { transactionHandlers } from "../features/transactions/handlers.ts";
import { watchHandlers } from "../features/watches/handlers.ts";
import type { Handlers } from "../handler.ts";
import { attributeHandlers } from "../handlers/attributes.ts";
import { listHandler } from "../handlers/listing.ts";
import { nameHandlers } from "../handlers/names.ts";
import { readHandlers } from "../handlers/reads.ts";
import { writeHandlers } from "../handlers/writes.ts";
import { scalingHandlers } from "../scaling/handlers.ts";
import type { Store } from "./store.ts";

/** The handler of every operation. It fails to compile if the table of operations has one more. */
export function wireHandlers(store: Store): Handlers {
  const { db, runtime, volume, trie, totals, slots, capacity, entries, extents, xattrs } = store;
  const { compactions, quota, mountPoints, davLocks, writeLocks, versions, watches } = store;
  const { deadlines, uploads, refusingGuards, changer, plans, pressure, skeleton } = store;

  const planned = plannedHandlers({ runtime, slots, totals, plans });
  const reads = readHandlers({ runtime, volume, extents, xattrs, davLocks });
  const list = listHandler({ trie, entries, xattrs, davLocks });
  const writes = writeHandlers({
    runtime,
    volume,
    slots,
    compactions,
    capacity,
    changer,
    uploads,
    deadlines,
    davLocks,
  });
  const tokensCovering = (keys: Keys) => davLocks.tokensCovering(keys);
  return {
    // These come first, since `reserve` and the xattr handlers below wrap their own.
    ...planned,
    ...reads,
    list,
    scan: scanHandler({ slots, skeleton, entries, extents, mountPoints }),
    ...writes,
    ...nameHandlers({ capacity, changer, refusingGuards }),
    ...attributeHandlers({ capacity, changer, quota, xattrs, planned }),
    reserve: reserveHandler({ runtime, write: writes.write, grant: planned.reserve }),
    tendLive: tendLiveHandler({ runtime, changer, entries, tokensCovering }),
    ...transactionHandlers({ versions, writeLocks, xattrs, read: reads.read, list }),
    ...watchHandlers({ slots, watches, mountPoints }),
    ...promotionHandlers({ db, deadlines, compactions }),
    ...mountHandlers,
    ...scalingHandlers({ runtime, slots, totals, quota, pressure }),
  };
}
