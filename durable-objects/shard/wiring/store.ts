import type { SlotRange } from "../../../protocol/format/slots.ts";
import type { Runtime } from "../../../protocol/model/runtime.ts";
import type { ChunkStore } from "../../blobs/chunk-store.ts";
import type { Database } from "../../platform/database.ts";
import type { Identity } from "../../platform/identity.ts";
import { RedoLog } from "../../platform/redo-log.ts";
import type { Tuning } from "../../platform/tuning.ts";
import type { Reporter } from "../../rpc/early-reply.ts";
import type { ClientSocket } from "../../rpc/frames.ts";
import { Receipts } from "../../rpc/receipts.ts";
import { Changer } from "../change/changer.ts";
import { featureChanges } from "../commit/feature-changes.ts";
import { fileChanges } from "../commit/file-changes.ts";
import { InodeTransfer } from "../commit/inode-transfer.ts";
import { nameChanges } from "../commit/name-changes.ts";
import { PlanRunner } from "../commit/plan-runner.ts";
import { CompactionQueue } from "../contents/compaction-queue.ts";
import { FileContents } from "../contents/file-contents.ts";
import { Garbage } from "../contents/garbage.ts";
import { Uploads } from "../contents/uploads.ts";
import { DavLocks } from "../features/dav-locks/dav-locks.ts";
import { Deadlines } from "../features/expiry/deadlines.ts";
import { Horizon } from "../features/leases/horizon.ts";
import { Subscribers } from "../features/leases/subscribers.ts";
import { MountPoints } from "../features/mount-points/mount-points.ts";
import { Quota } from "../features/quota/quota.ts";
import { Versions } from "../features/transactions/versions.ts";
import { WriteLocks } from "../features/transactions/write-locks.ts";
import { Watches } from "../features/watches/watches.ts";
import { PathLocks } from "../locks/path-locks.ts";
import { Stalls } from "../locks/stalls.ts";
import { Directories } from "../namespace/directories.ts";
import { Effects } from "../namespace/effects.ts";
import { Files } from "../namespace/files.ts";
import { type NewResolver, Resolver, type ResolverDeps } from "../namespace/resolver.ts";
import { Capacity } from "../rows/capacity.ts";
import { Entries } from "../rows/entries.ts";
import { Extents } from "../rows/extents.ts";
import { Forwards } from "../rows/forwards.ts";
import { OwnedSlots } from "../rows/owned-slots.ts";
import { Skeleton } from "../rows/skeleton.ts";
import { SplitPhase } from "../rows/split-phase.ts";
import { Totals } from "../rows/totals.ts";
import { type MemoryBudget, Trie } from "../rows/trie.ts";
import { countUncountedFiles } from "../rows/uncounted-files.ts";
import { Xattrs } from "../rows/xattrs.ts";
import { Pressure } from "../scaling/pressure.ts";

/** All that a shard takes from the outside world. */
export interface ShardSetup {
  db: Database;
  identity: Identity;
  runtime: Runtime;
  tuning: Tuning;
  chunks: ChunkStore;
  memory: MemoryBudget;
  /** Asks the volume for a split, and says whether there will be one. */
  requestSplit(range: SlotRange): Promise<boolean>;
  requestSurvey(): Promise<void>;
  requestRecovery(): Promise<void>;
  /** The object's open sockets. */
  sockets(): ClientSocket[];
  report: Reporter;
}

/** The parts of a shard that hold its state. Only this folder sees them all together. */
export type Store = ReturnType<typeof openStore>;

/**
 * Builds the parts from the bottom up, and hands each only what it uses. The order matters in one
 * way: the parts hear of a rollback in the order in which they are made here, and the totals then
 * need the redo log to have heard before them.
 */
export function openStore(setup: ShardSetup) {
  const { db, identity, runtime, tuning, chunks, sockets, requestSurvey } = setup;
  const { volume } = identity;

  const stalls = new Stalls(db, runtime, setup.requestRecovery);
  const locks = new PathLocks(runtime, () => stalls.note());

  // Rows.
  const redo = new RedoLog(db, runtime);
  const trie = new Trie(setup.memory);
  db.addListener(trie);
  const totals = new Totals(db, redo, identity);
  const slots = new OwnedSlots(totals, identity);
  const capacity = new Capacity(db, identity.index, tuning.shardBytes);
  const split = new SplitPhase(db, locks);
  // A split copies only what the tables say.
  redo.bypassWhile(() => split.isSource);
  const skeleton = new Skeleton({ db, redo, trie, runtime });
  const entries = new Entries({ db, trie, totals, skeleton, slots, split });
  const extents = new Extents(db);
  const xattrs = new Xattrs(db);
  const forwards = new Forwards({ db, runtime });
  const receipts = new Receipts(db, runtime, redo);
  const compactions = new CompactionQueue(db, runtime, tuning.backlogBytes);

  // Features.
  const quota = new Quota({ db, runtime, totals, requestSurvey });
  const mountPoints = new MountPoints({ db, slots, skeleton, entries });
  const davLocks = new DavLocks({ db, runtime, locks });
  const horizon = new Horizon({ db, runtime });
  const subscribers = new Subscribers({ runtime, locks, horizon });
  const writeLocks = new WriteLocks({ runtime, locks });
  const versions = new Versions(runtime);
  const watches = new Watches({ db, runtime, slots, locks, sockets });
  const deadlines = new Deadlines({ db, runtime, skeleton, entries, compactions });

  // File contents.
  const garbage = new Garbage({ db, runtime, extents, chunks, graceMs: tuning.graceMs });
  const uploads = new Uploads({ db, runtime, volume, garbage, quota, idleMs: tuning.uploadIdleMs });
  const contents = new FileContents({ entries, extents, garbage, compactions });

  // The tree, and the one way to change it.
  const effects = new Effects();
  const files = new Files({
    runtime,
    entries,
    totals,
    skeleton,
    contents,
    garbage,
    deadlines,
    effects,
  });
  const onTimeToLiveChanged = () => deadlines.requestReview();
  const directories = new Directories({
    runtime,
    slots,
    skeleton,
    entries,
    effects,
    onTimeToLiveChanged,
  });
  const refusingGuards = [davLocks, mountPoints];
  const changer = new Changer({
    ...{ db, split, effects, quota },
    editor: { files, directories, xattrs },
    guards: [...refusingGuards, writeLocks, subscribers],
    observers: [versions, watches, davLocks],
  });
  const resolverDeps: ResolverDeps = {
    ...{ slots, skeleton, entries, forwards, locks, split },
    redirectToMount: (keys) => mountPoints.redirect(keys),
    hasDavLock: (keys) => davLocks.on(keys).length > 0,
  };
  const newResolver: NewResolver = (scope, who) => new Resolver(resolverDeps, scope, who);

  // Plans.
  const transfer = new InodeTransfer({
    ...{ capacity, split, locks },
    ...{ entries, extents, xattrs, compactions },
  });
  const plans = new PlanRunner(changer, {
    ...nameChanges({ slots, capacity, entries, forwards, compactions, transfer }),
    ...fileChanges({ runtime, slots, capacity, entries, uploads, writeLocks }),
    ...featureChanges({ slots, davLocks, mountPoints }),
  });

  const pressure = new Pressure(tuning.maxReplicas);
  skeleton.ensureRoot();
  countUncountedFiles(db, totals, skeleton);
  return {
    ...{ db, runtime, volume, stalls, locks, trie, totals, slots, capacity, split, skeleton },
    ...{ entries, extents, xattrs, forwards, receipts, compactions, quota, mountPoints, davLocks },
    ...{ horizon, subscribers, writeLocks, versions, watches, deadlines, garbage, uploads },
    ...{ contents, files, directories, refusingGuards, changer, newResolver, transfer, plans },
    ...{ redo, pressure },
  };
}
