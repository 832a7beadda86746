/** Puts a mount together around its shard, and hands each part only what it uses. */

import type { Keys } from "../../protocol/model/keys.ts";
import type { Runtime } from "../../protocol/model/runtime.ts";
import type { ChunkStore } from "../blobs/chunk-store.ts";
import type { Database } from "../platform/database.ts";
import type { Reporter } from "../rpc/early-reply.ts";
import type { EmbeddedShard } from "../shard/embedded.ts";
import { Admin } from "./admin.ts";
import { Background } from "./background.ts";
import { Admission } from "./calls/admission.ts";
import { CopyUps } from "./calls/copy-up.ts";
import { Preparation } from "./calls/preparation.ts";
import { Removals } from "./calls/removals.ts";
import { Explorer } from "./discovery/explorer.ts";
import { Reconciler } from "./discovery/reconciler.ts";
import { Mount } from "./mount.ts";
import { MountConfig } from "./state/config.ts";
import { Conflicts } from "./state/conflicts.ts";
import { DirtyPaths } from "./state/dirty.ts";
import { Freshness } from "./state/freshness.ts";
import { Inventory } from "./state/inventory.ts";
import { KeptDirectories } from "./state/kept.ts";
import { Summaries } from "./state/summaries.ts";
import { MountTree } from "./state/tree.ts";
import { statusOf } from "./status.ts";
import { DirtyMarks } from "./write-back/dirty-marks.ts";
import { flushPath } from "./write-back/flush.ts";
import { rebalance } from "./write-back/rebalance.ts";
import { writeBack } from "./write-back/write-back.ts";

export interface MountSetup {
  db: Database;
  runtime: Runtime;
  report: Reporter;
  chunks: ChunkStore;
  /** The Worker's bindings and secrets, among which the sources find theirs. */
  env: object;
  index: number;
  keys: Keys;
}

/** What answers calls, with the parts that the Worker reaches by RPC. */
export type OpenMount = ReturnType<typeof openMount>;

export function openMount(shard: EmbeddedShard, setup: MountSetup) {
  const { db, runtime, report, chunks, env, index, keys } = setup;

  // What the mount knows.
  const config = new MountConfig(db, runtime, env, { index, keys });
  const tree = new MountTree(shard.tree, { index, keys });
  const summaries = new Summaries({ db, runtime, config });
  const inventory = new Inventory({ db, runtime, config, tree, summaries });
  const dirty = new DirtyPaths({ db, runtime, config, tree, inventory });
  const freshness = new Freshness({ db, runtime, config });
  const kept = new KeptDirectories(db);
  const conflicts = new Conflicts(db, runtime);

  // From the sources to the tree.
  const reconciler = new Reconciler({ db, tree, inventory, dirty, freshness, kept });
  const explorer = new Explorer({
    db,
    runtime,
    config,
    tree,
    summaries,
    inventory,
    dirty,
    freshness,
    reconciler,
  });

  // From the tree to the sources.
  const marks = new DirtyMarks({ tree, dirty, kept, freshness, reconciler });
  shard.tree.changer.addObserver(marks);
  const writeBackDeps = {
    db,
    runtime,
    chunks,
    config,
    tree,
    inventory,
    dirty,
    freshness,
    conflicts,
    reconciler,
  };
  const background = new Background({
    ...{ runtime, config, dirty, summaries },
    writeBack: (path) => writeBack(writeBackDeps, path),
    rebalance: () =>
      rebalance({ db, runtime, config, tree, inventory, dirty, conflicts, explorer }),
  });

  // Calls.
  const admission = new Admission({ runtime, config, tree, inventory, dirty });
  const { uploads, receipts } = shard;
  const copyUps = new CopyUps({ db, chunks, uploads, config, tree, inventory, dirty, freshness });
  const preparation = new Preparation({
    ...{ runtime, config, tree, inventory, dirty, admission, explorer, copyUps },
    flush: (path) => flushPath(dirty, runtime, path),
  });
  const removals = new Removals({ db, runtime, tree, kept });
  const mount = new Mount({
    ...{ db, runtime, report, receipts, config, tree, admission, preparation, removals, marks },
    shard: shard.calls,
  });

  const admin = new Admin({
    db,
    runtime,
    config,
    tree,
    summaries,
    inventory,
    dirty,
    freshness,
    explorer,
    removals,
  });
  return Object.assign(mount, {
    admin,
    status: () => statusOf({ db, config, summaries, conflicts }),
    shard: shard.calls,
    audit: shard.audit,
    alarmTasks: [...shard.alarmTasks, removals, background],
    /** The volume is being deleted. Nothing is written back, and no upload is left open. */
    async shutDown(): Promise<void> {
      if (config.state.settings) await admin.close(true);
    },
  });
}
