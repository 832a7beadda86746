import { FsError } from "../../protocol/errors.ts";
import type { Touch } from "../../protocol/path-map.ts";
import type { Runtime } from "../../protocol/runtime.ts";
import { covers, type SlotRange } from "../../protocol/slots.ts";
import type { ChunkStore } from "../common/chunk-store.ts";
import type { Database } from "../common/database.ts";
import type { Tuning } from "../common/environment.ts";
import type { Line } from "../common/frames.ts";
import type { Identity, VolumeRef } from "../common/identity.ts";
import { Receipts } from "../common/receipts.ts";
import { Compactions } from "./compactions.ts";
import { Entries } from "./entries.ts";
import { Ephemera } from "./ephemera.ts";
import { Extents } from "./extents.ts";
import { Forwards } from "./forwards.ts";
import { Garbage } from "./garbage.ts";
import { Locks } from "./locks.ts";
import { MountPoints } from "./mount-points.ts";
import { NewFiles } from "./new-files.ts";
import { Quota } from "./quota.ts";
import { Reservations } from "./reservations.ts";
import { Pressure } from "./sharing/pressure.ts";
import { Subscribers } from "./sharing/subscribers.ts";
import { Skeleton } from "./skeleton.ts";
import type { Nudge } from "./splitting/growth.ts";
import { SplitPhase } from "./splitting/phase.ts";
import { Stalls } from "./stalls.ts";
import { Totals } from "./totals.ts";
import { Versions } from "./transactions/versions.ts";
import { WriteLocks } from "./transactions/write-locks.ts";
import { type MemoryBudget, Trie } from "./trie.ts";
import { Uploads } from "./uploads.ts";
import { Watches } from "./watches.ts";
import { Xattrs } from "./xattrs.ts";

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
  lines(): Line[];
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
  readonly lines: ShardSetup["lines"];
  readonly volume: VolumeRef;
  readonly baseDepth: number;
  readonly #index: number;
  readonly #firstDepth: number;

  readonly trie: Trie;
  readonly stalls: Stalls;
  readonly locks: Locks;
  readonly totals: Totals;
  readonly skeleton: Skeleton;
  readonly entries: Entries;
  readonly newFiles: NewFiles;
  readonly extents: Extents;
  readonly xattrs: Xattrs;
  readonly receipts: Receipts;
  readonly reservations: Reservations;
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
    this.lines = setup.lines;

    this.trie = new Trie(memory);
    db.addMirror(this.trie);
    this.stalls = new Stalls(db, runtime, setup.requestRecovery);
    this.locks = new Locks(runtime, () => this.stalls.note());
    this.totals = new Totals(db, identity);
    this.skeleton = new Skeleton(this);
    this.entries = new Entries(this);
    this.newFiles = new NewFiles(this);
    this.newFiles.replay();
    this.extents = new Extents(db);
    this.xattrs = new Xattrs(db);
    this.receipts = new Receipts(db, runtime);
    this.reservations = new Reservations(this);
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
