import { covers, type SlotRange } from "../../protocol/format/slots.ts";
import { FsError } from "../../protocol/model/errors.ts";
import type { Touch } from "../../protocol/model/path-map.ts";
import type { Runtime } from "../../protocol/model/runtime.ts";
import type { ChunkStore } from "../blobs/chunk-store.ts";
import type { Database } from "../platform/database.ts";
import type { Identity, VolumeRef } from "../platform/identity.ts";
import type { Tuning } from "../platform/tuning.ts";
import type { ClientSocket } from "../rpc/frames.ts";
import { Receipts } from "../rpc/receipts.ts";
import { Compactions } from "./contents/compactor.ts";
import { Garbage } from "./contents/garbage.ts";
import { Uploads } from "./contents/uploads.ts";
import { DavLocks } from "./features/dav-locks/dav-locks.ts";
import { Ephemera } from "./features/expiry/deadlines.ts";
import { Subscribers } from "./features/leases/subscribers.ts";
import { MountPoints } from "./features/mount-points/mount-points.ts";
import { Quota } from "./features/quota/quota.ts";
import { Versions } from "./features/transactions/versions.ts";
import { WriteLocks } from "./features/transactions/write-locks.ts";
import { Watches } from "./features/watches/watches.ts";
import { PathLocks } from "./locks/path-locks.ts";
import { Stalls } from "./locks/stalls.ts";
import { Entries } from "./rows/entries.ts";
import { Extents } from "./rows/extents.ts";
import { Forwards } from "./rows/forwards.ts";
import { NewFiles } from "./rows/new-files.ts";
import { Skeleton } from "./rows/skeleton.ts";
import { SplitPhase } from "./rows/split-phase.ts";
import { Totals } from "./rows/totals.ts";
import { type MemoryBudget, Trie } from "./rows/trie.ts";
import { Xattrs } from "./rows/xattrs.ts";
import { Pressure } from "./scaling/pressure.ts";
import type { Nudge } from "./scaling/split-trigger.ts";

/** All that a shard takes from the outside world. */
export interface ShardSetup {
  db: Database;
  identity: Identity;
  runtime: Runtime;
  tuning: Tuning;
  chunks: ChunkStore;
  memory: MemoryBudget;
  nudge: Nudge;
  requestSurvey(): Promise<void>;
  requestRecovery(): Promise<void>;
  /** Its open sockets. */
  sockets(): ClientSocket[];
  /** Hears of failures that no caller is there to hear of. */
  report(what: string, error: unknown): void;
}

/** A shard's state: one member for each table, and what it keeps in memory. */
export class Store {
  readonly db: Database;
  readonly runtime: Runtime;
  readonly tuning: Tuning;
  readonly chunks: ChunkStore;
  readonly report: ShardSetup["report"];
  readonly sockets: ShardSetup["sockets"];
  readonly volume: VolumeRef;
  readonly baseDepth: number;
  readonly #index: number;
  readonly #firstDepth: number;

  readonly trie: Trie;
  readonly stalls: Stalls;
  readonly locks: PathLocks;
  readonly totals: Totals;
  readonly skeleton: Skeleton;
  readonly entries: Entries;
  readonly newFiles: NewFiles;
  readonly extents: Extents;
  readonly xattrs: Xattrs;
  readonly receipts: Receipts;
  readonly reservations: DavLocks;
  readonly split: SplitPhase;
  readonly subscribers: Subscribers;
  readonly pressure: Pressure;
  readonly quota: Quota;
  readonly watches: Watches;
  readonly mountPoints: MountPoints;
  readonly ephemera = new Ephemera(this);
  readonly versions = new Versions(this);
  readonly writeLocks = new WriteLocks(this);
  readonly forwards = new Forwards(this);
  readonly uploads = new Uploads(this);
  readonly garbage = new Garbage(this);
  readonly compactions = new Compactions(this);

  constructor(setup: ShardSetup) {
    const { db, identity, runtime, tuning, chunks, memory, report } = setup;
    this.volume = identity.volume;
    this.db = db;
    this.runtime = runtime;
    this.tuning = tuning;
    this.chunks = chunks;
    this.report = report;
    this.sockets = setup.sockets;

    this.trie = new Trie(memory);
    db.addListener(this.trie);
    this.stalls = new Stalls(db, runtime, setup.requestRecovery);
    this.locks = new PathLocks(runtime, () => this.stalls.note());
    this.totals = new Totals(db, identity);
    this.skeleton = new Skeleton(this);
    this.entries = new Entries(this);
    this.newFiles = new NewFiles(this);
    this.newFiles.replay();
    this.extents = new Extents(db);
    this.xattrs = new Xattrs(db);
    this.receipts = new Receipts(db, runtime);
    this.reservations = new DavLocks(this);
    this.split = new SplitPhase(this);
    this.subscribers = new Subscribers(this);
    this.pressure = new Pressure(tuning.maxReplicas);
    this.mountPoints = new MountPoints(this);
    this.watches = new Watches(this);
    this.quota = new Quota(this, setup.requestSurvey);

    this.baseDepth = identity.volume.baseDepth;
    this.#index = identity.index;
    this.#firstDepth = identity.depth ?? this.baseDepth;
  }

  get range(): SlotRange {
    return { index: this.#index, depth: this.totals.current.depth ?? this.#firstDepth };
  }

  now(): number {
    return this.runtime.now();
  }

  owns(slot: number): boolean {
    return covers(this.range, slot);
  }

  /** Comes before a change: no lock forbids it, and no cache would miss it. */
  makeWay(keys: readonly string[], touch: Touch, tokens: readonly string[]): void {
    if (touch === "name") this.reservations.requireNaming(keys, tokens);
    else this.reservations.requireEdit(keys, tokens);
    this.writeLocks.requireFree(keys);
    this.subscribers.recall([keys], touch);
  }

  /** Comes after it, in the same transaction. `slot` is that of the directory that it is in. */
  changed(keys: readonly string[], touch: Touch, slot: number): void {
    this.versions.changed(keys, touch);
    this.watches.log(keys, touch, slot);
  }

  /** Called by whatever makes the shard grow. Reads and removals do not ask. */
  requireRoom(): void {
    if (this.db.sizeBytes < this.tuning.shardBytes) return;
    throw new FsError("ENOSPC", `shard ${this.range.index} of this volume is full`);
  }
}
