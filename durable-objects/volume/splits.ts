import { LIMITS, SECOND } from "../../protocol/limits.ts";
import { sleep, within } from "../../protocol/runtime.ts";
import { MAX_DEPTH, otherHalf, type SlotRange } from "../../protocol/slots.ts";
import type { VolumeRef } from "../common/identity.ts";
import type { Cursor, Parcel } from "../shard/splitting/parcels.ts";
import type { Arrived } from "../shard/splitting/target.ts";
import type { VolumeSetup } from "./volume.ts";

/** A shard, as the volume sees it during a split. */
export interface SplitParty {
  packSplit(depth: number, cursor: Cursor): Promise<Parcel | null>;
  unpackSplit(parcel: Parcel | null): Promise<(Arrived & { cursor: Cursor }) | null>;
  activateSplit(): Promise<void>;
  releaseSplit(depth: number, arrived: Arrived): Promise<void>;
}

/** Makes a new shard, unless the volume with this id has gone. */
type Provision = (volumeId: string, range: SlotRange) => Promise<VolumeRef | undefined>;

interface Row {
  target: number;
  source: number;
  depth: number;
  arrived: string | null;
  volume: string;
}

const SPLITS_AT_ONCE = 8;
/** For each split, so that an alarm stays inside the 1,000 subrequests of the Free plan. */
const CALLS_PER_ALARM = 100;
/** A long split yields this often, so that others can start. */
const SLICE_MS = SECOND;
const OVERLOAD_PAUSE_MS = 50;
const RETRY_MS = SECOND / 2;
const CALL_TIMEOUT_MS = LIMITS.lockWaitMs + 10 * SECOND;

/**
 * Carries out the splits that shards ask for. None is ever called off: each step is safe to repeat,
 * and the target remembers how far the copy has come.
 */
export class Splits {
  readonly #setup: VolumeSetup;
  readonly #provision: Provision;
  readonly #completed: () => void;

  constructor(setup: VolumeSetup, provision: Provision, completed: () => void) {
    this.#completed = completed;
    this.#setup = setup;
    this.#provision = provision;
  }

  /** It calls nothing, so that a shard's call to here cannot be part of a chain. */
  request(volume: VolumeRef, source: SlotRange): boolean {
    const { db, runtime } = this.#setup;
    const { index } = otherHalf(source);
    const targets = this.targets();
    if (targets.includes(index)) return true;
    if (source.depth >= MAX_DEPTH || 2 ** volume.baseDepth + targets.length >= LIMITS.shards)
      return false;
    db.run(
      "INSERT INTO splits VALUES (?, ?, ?, NULL, ?, ?)",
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

  /** Gives the time at which to go on, or null when the split is complete. */
  async #advance(row: Row): Promise<number | null> {
    const { db, runtime, shard } = this.#setup;
    const volume = await this.#provision(row.volume, { index: row.target, depth: row.depth + 1 });
    if (!volume) return null;
    const sliceEnd = runtime.now() + SLICE_MS;
    let callsLeft = CALLS_PER_ALARM;
    // A shard that is too busy to take the call is the one that most needs it to get through.
    const ask = async <T>(index: number, call: (party: SplitParty) => Promise<T>): Promise<T> => {
      for (;;) {
        callsLeft--;
        try {
          return await within(runtime, CALL_TIMEOUT_MS, call(shard(volume, index)));
        } catch (error) {
          if (callsLeft <= 0 || !Object(error).overloaded) throw error;
          await sleep(runtime, OVERLOAD_PAUSE_MS * runtime.random());
        }
      }
    };

    let arrived = row.arrived === null ? undefined : (JSON.parse(row.arrived) as Arrived);
    for (let parcel: Parcel | null = null; !arrived; ) {
      const progress = await ask(row.target, (target) => target.unpackSplit(parcel));
      if (!progress) return runtime.now() + RETRY_MS;
      const { cursor, entries, bytes } = progress;
      if (cursor.stage === "done") {
        arrived = { entries, bytes };
        const decide = "UPDATE splits SET arrived = ? WHERE target = ? AND volume = ?";
        db.run(decide, JSON.stringify(arrived), row.target, volume.id);
        break;
      }
      if (parcel && (callsLeft <= 0 || runtime.now() >= sliceEnd)) return runtime.now();
      parcel = await ask(row.source, (source) => source.packSplit(row.depth, cursor));
      if (!parcel) return runtime.now() + RETRY_MS;
    }
    await Promise.all([
      ask(row.target, (target) => target.activateSplit()),
      ask(row.source, (source) => source.releaseSplit(row.depth, arrived)),
    ]);
    this.#completed();
    return null;
  }
}
