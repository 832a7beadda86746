/** Puts a shard together: by itself for a `ShardObject`, or embedded for a mount. */

import type { ShardStatus } from "../../../protocol/wire/shard-status.ts";
import type { Message } from "../../plans/messages.ts";
import { Audit } from "../audit/audit.ts";
import { Intents } from "../commit/intents.ts";
import { answerAll } from "../commit/message-batches.ts";
import { Participant } from "../commit/participant.ts";
import type { EmbeddedShard, EmbeddedTree } from "../embedded.ts";
import { offerCaching } from "../features/leases/replies.ts";
import { Load } from "../scaling/load.ts";
import { SplitSource } from "../scaling/split-source.ts";
import { SplitTarget } from "../scaling/split-target.ts";
import { SplitTrigger } from "../scaling/split-trigger.ts";
import { Shard } from "../shard.ts";
import { wireAlarmTasks } from "./alarm-tasks.ts";
import { wireHandlers } from "./handlers.ts";
import { openStore, type ShardSetup, type Store } from "./store.ts";

/** What answers calls, with the parts that other objects reach by RPC. */
export type OpenShard = ReturnType<typeof assemble>;

export function openShard(setup: ShardSetup): OpenShard {
  return assemble(openStore(setup), setup);
}

export function openEmbeddedShard(setup: ShardSetup): EmbeddedShard {
  const store = openStore(setup);
  const shard = assemble(store, setup);
  const { receipts, uploads, skeleton, entries, extents, contents, changer, watches } = store;
  const tree: EmbeddedTree = {
    ...{ skeleton, entries, extents, contents, changer, watches },
    newIno: () => store.totals.newIno(),
    requireRoom: () => store.capacity.requireRoom(),
  };
  return {
    calls: shard,
    alarmTasks: shard.alarmTasks,
    audit: shard.audit,
    receipts,
    uploads,
    tree,
  };
}

function assemble(store: Store, setup: ShardSetup) {
  const { identity, tuning, report, requestSplit } = setup;
  const { db, runtime, locks, trie, totals, slots, split, skeleton, entries, extents } = store;
  const { receipts, quota, subscribers, writeLocks, versions, watches, deadlines, uploads } = store;
  const { redo, newResolver, transfer, plans, pressure } = store;

  const intents = new Intents(db, redo, runtime);
  const participant = new Participant({
    ...{ db, runtime, report, slots, locks, totals, entries, intents },
    ...{ writeLocks, versions, transfer, plans, newResolver },
  });
  const audit = new Audit({
    ...{ db, slots, split, locks, totals, skeleton, entries, extents },
    intents,
  });

  const reload = () => {
    trie.clear();
    for (const feature of [store.davLocks, store.mountPoints, watches]) feature.reload();
  };
  const splitSource = new SplitSource({
    db,
    runtime,
    slots,
    split,
    locks,
    totals,
    subscribers,
    watches,
    pressure,
    reload,
  });
  const splitTarget = new SplitTarget(
    { db, runtime, slots, split, totals, deadlines, reload },
    identity.depth !== undefined,
  );
  const splitTrigger = new SplitTrigger(
    { db, runtime, slots, split, totals, requestSplit, fullBytes: tuning.shardBytes },
    identity.volume.splitEntries,
  );
  const { eventsPerSecond } = tuning;
  const onOverload = () => splitTrigger.overloaded();
  const load = new Load({ runtime, slots, pressure, eventsPerSecond, onOverload });

  const replicasOf = (slot: number) => pressure.replicasOf(slot, runtime.now());
  const shard = new Shard({
    ...{
      db,
      redo,
      runtime,
      report,
      slots,
      locks,
      receipts,
      uploads,
      subscribers,
      watches,
      load,
      newResolver,
    },
    handlers: wireHandlers(store),
    offerCaching: offerCaching({ subscribers, replicasOf }),
  });
  const alarmTasks = wireAlarmTasks(store, setup, { splitTrigger, participant });

  const status = (): ShardStatus => ({
    ...slots.range,
    entries: totals.current.entries,
    bytes: totals.current.bytes,
    databaseBytes: db.sizeBytes,
    load: load.callsPerSecond,
    cacheBytes: trie.bytes,
    cacheHitRate: trie.hitRate,
    replicas: pressure.replicas(runtime.now()),
    subscribers: subscribers.count,
    isSplitting: split.current !== undefined,
    longestPauseMs: splitSource.longestPauseMs,
  });
  return Object.assign(shard, {
    alarmTasks,
    participant,
    answerAll: (messages: readonly Message[]) => answerAll(participant, redo, messages),
    audit,
    quota,
    splitSource,
    splitTarget,
    status,
  });
}
