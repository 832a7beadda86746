import { MAX_DEPTH, otherHalf, type SlotRange } from "../../protocol/format/slots.ts";
import { LIMITS, SECOND } from "../../protocol/model/limits.ts";
import { type Runtime, within } from "../../protocol/model/runtime.ts";
import { type Progress, SPLIT_STEP_TIMEOUT_MS } from "../coordinator/split-copier.ts";
import type { Database } from "../platform/database.ts";
import type { VolumeRef } from "../platform/identity.ts";
import type { Arrived } from "../shard/scaling/split-target.ts";

/**
 * The coordinator that copies the rows of splits. It is outside the pool, so it delays no rename.
 */
export const SPLIT_COORDINATOR = LIMITS.coordinators;

/** That coordinator, as the Volume calls it by RPC. */
export interface SplitCoordinatorStub {
  copySplit(volume: VolumeRef, source: SlotRange): Promise<Progress>;
  handOverSplit(volume: VolumeRef, source: SlotRange, arrived: Arrived): Promise<void>;
}

interface SplitsSetup {
  db: Database;
  runtime: Runtime;
  coordinator(volume: VolumeRef): SplitCoordinatorStub;
  /** Provisions a split's target. It gives nothing if the volume with this id has been deleted. */
  addShard(volumeId: string, range: SlotRange): Promise<VolumeRef | undefined>;
  onComplete(): void;
  report(what: string, error: unknown): void;
}

/** A row of the `splits` table. */
interface Row {
  target: number;
  source: number;
  depth: number;
  /** What the target has received, as JSON. Storing it decides the split. */
  arrived: string | null;
  volume: string;
}

const SPLITS_AT_ONCE = 8;
const RETRY_MS = SECOND / 2;

/**
 * Drives the splits that shards ask for to their end. None is ever called off: each step is safe to
 * repeat, and the target remembers how far the copy has come. A coordinator copies the rows, since
 * this object is outside the volume's jurisdiction.
 */
export class Splits {
  readonly #setup: SplitsSetup;

  constructor(setup: SplitsSetup) {
    this.#setup = setup;
  }

  /**
   * Stores a split for the alarm to carry out, or gives false if the volume can have no more
   * shards. It calls no object, since a shard calls this and Cloudflare limits how deeply calls may
   * nest.
   */
  request(volume: VolumeRef, source: SlotRange): boolean {
    const { db, runtime } = this.#setup;
    const { index } = otherHalf(source);
    const targets = this.targets();
    if (targets.includes(index)) return true;
    if (source.depth >= MAX_DEPTH || 2 ** volume.baseDepth + targets.length >= LIMITS.shards)
      return false;
    db.run(
      "INSERT INTO splits (target, source, depth, due, volume) VALUES (?, ?, ?, ?, ?)",
      ...[index, source.index, source.depth, runtime.now(), volume.id],
    );
    db.wakeAt(runtime.now());
    return true;
  }

  /** Every shard that a split has made, or is making. */
  targets(): number[] {
    return this.#setup.db.all<Row>("SELECT target FROM splits").map(({ target }) => target);
  }

  /** The ranges of both halves of each split that has been decided. */
  ranges(): SlotRange[] {
    const rows = this.#setup.db.all<Row>("SELECT * FROM splits WHERE arrived IS NOT NULL");
    return rows.flatMap(({ source, target, depth }) =>
      [source, target].map((index) => ({ index, depth: depth + 1 })),
    );
  }

  forgetAll(): void {
    this.#setup.db.run("DELETE FROM splits");
  }

  nextDue(): number | undefined {
    return this.#setup.db.value("SELECT min(due) FROM splits");
  }

  async sweep(): Promise<void> {
    const { db, runtime, report } = this.#setup;
    const query = `SELECT * FROM splits WHERE due <= ? ORDER BY due LIMIT ${SPLITS_AT_ONCE}`;
    const advances = db.all<Row>(query, runtime.now()).map(async (row) => {
      const due = await this.#advance(row).catch((error: unknown) => {
        report(`splitting shard ${row.source} failed, and will be tried again`, error);
        return runtime.now() + RETRY_MS;
      });
      db.run(
        "UPDATE splits SET due = ? WHERE target = ? AND volume = ?",
        due,
        row.target,
        row.volume,
      );
    });
    await Promise.all(advances);
  }

  /** Takes a split's next step. It gives the time to go on at, or null if the split is complete. */
  async #advance(row: Row): Promise<number | null> {
    const { db, runtime, coordinator, addShard, onComplete } = this.#setup;
    const volume = await addShard(row.volume, { index: row.target, depth: row.depth + 1 });
    if (!volume) return null;
    const source = { index: row.source, depth: row.depth };
    let arrived = row.arrived === null ? undefined : (JSON.parse(row.arrived) as Arrived);
    if (!arrived) {
      const copying = coordinator(volume).copySplit(volume, source);
      const progress = await within(runtime, SPLIT_STEP_TIMEOUT_MS, copying);
      if (progress === "unfinished") return runtime.now();
      if (progress === "blocked") return runtime.now() + RETRY_MS;
      arrived = progress;
      const decide = "UPDATE splits SET arrived = ? WHERE target = ? AND volume = ?";
      db.run(decide, JSON.stringify(arrived), row.target, volume.id);
    }
    await within(
      runtime,
      SPLIT_STEP_TIMEOUT_MS,
      coordinator(volume).handOverSplit(volume, source, arrived),
    );
    onComplete();
    return null;
  }
}
