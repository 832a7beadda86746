import type { AlarmTask } from "../../platform/alarm-tasks.ts";
import { Compactor } from "../contents/compactor.ts";
import { Expiry } from "../features/expiry/expiry.ts";
import { Orphans } from "../namespace/orphans.ts";
import { SplitCleanup } from "../scaling/split-cleanup.ts";
import type { ShardSetup, Store } from "./store.ts";

/** A shard's background work, in the order in which one alarm does it. */
export function wireAlarmTasks(
  store: Store,
  { chunks, report }: ShardSetup,
  { splitTrigger, participant }: Record<"splitTrigger" | "participant", AlarmTask>,
): AlarmTask[] {
  const { db, runtime, locks, slots, split, skeleton, entries, extents, compactions } = store;
  const { davLocks, deadlines, uploads, contents, files, directories, changer } = store;
  const work = [
    new SplitCleanup({ db, runtime, slots, split, entries, skeleton, directories }),
    splitTrigger,
    store.quota,
    new Expiry({ db, runtime, locks, skeleton, entries, deadlines, davLocks, changer }),
    new Compactor({
      db,
      report,
      chunks,
      locks,
      skeleton,
      entries,
      extents,
      contents,
      uploads,
      queue: compactions,
    }),
    new Orphans({ db, runtime, skeleton, entries, files }),
    uploads,
    store.garbage,
  ];
  const oldRecords = [
    store.redo,
    store.receipts,
    store.forwards,
    davLocks,
    store.horizon,
    store.watches,
    participant,
  ];
  // Stalls are reported even during a pause, since it may be the split that has stalled.
  return [store.stalls, ...[...work, ...oldRecords].map((task) => split.unlessPaused(task))];
}
