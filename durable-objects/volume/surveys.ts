import { invariant } from "../../protocol/model/invariant.ts";
import { SECOND } from "../../protocol/model/limits.ts";
import { type Runtime, within } from "../../protocol/model/runtime.ts";
import type { Database } from "../platform/database.ts";
import { callEach } from "../platform/fan-out.ts";
import type { VolumeRef } from "../platform/identity.ts";
import { MEASURES, NO_USAGE, type QuotaShare, type Usage } from "../shard/features/quota/quota.ts";
import type { LiveMembers } from "./members.ts";

/** A shard, as a survey calls it. These are RPC methods, so they never change. */
export interface QuotaShardStub {
  /** A shard that still runs the first release gives only its bytes. */
  reportBytes(wantsAll: true): Promise<Usage | number | null>;
  setShare(share: QuotaShare): Promise<void>;
}

interface SurveysSetup {
  db: Database;
  runtime: Runtime;
  shard(volume: VolumeRef, index: number): QuotaShardStub;
  /** Gives the shards that own slots now, or nothing if no volume is live. */
  members(): LiveMembers | undefined;
  quotaBytes(): number | null;
}

/** One round of a survey, with the shards that have yet to report and to be told their share. */
interface Survey {
  round: number;
  volumeId: string;
  /**
   * Each shard's last report. It stands in for a shard that does not answer, which therefore holds
   * up no other.
   */
  usages: Map<number, Usage>;
  unasked: Set<number>;
  untold: Set<number>;
}

const MIN_INTERVAL_MS = SECOND / 2;
const CALL_TIMEOUT_MS = 5 * SECOND;

/**
 * Keeps a quota across shards. A survey adds up their usage, and tells each what the others hold. A
 * request is stored, and stays due until a round that began after it has reached every shard.
 */
export class Surveys {
  readonly #setup: SurveysSetup;
  #lastAt = -Infinity;
  #latest: Survey | undefined;

  constructor(setup: SurveysSetup) {
    this.#setup = setup;
  }

  request(): void {
    const { db } = this.#setup;
    db.run("UPDATE surveys SET requested = requested + 1");
    db.wakeAt(this.nextDue());
  }

  nextDue(): number | undefined {
    const { db, runtime } = this.#setup;
    const isWanted = db.any("SELECT 1 FROM surveys WHERE requested > done");
    return isWanted ? Math.max(runtime.now(), this.#lastAt + MIN_INTERVAL_MS) : undefined;
  }

  /**
   * Runs a survey if one is wanted. After a failure, the next sweep calls only the shards that
   * failed, unless a new round has been requested.
   */
  async sweep(): Promise<void> {
    const { db, runtime } = this.#setup;
    if (this.nextDue() === undefined) return;
    this.#lastAt = runtime.now();
    const round = db.value<number>("SELECT requested FROM surveys");
    invariant(round !== undefined, "the surveys table has a row");
    const members = this.#setup.members();
    if (members) await this.#runRound(round, members, this.#setup.quotaBytes());
    db.run("UPDATE surveys SET done = max(done, ?)", round);
  }

  async #runRound(round: number, members: LiveMembers, quota: number | null): Promise<void> {
    const { runtime, shard } = this.#setup;
    const { volume, shards } = members;
    const { usages, unasked, untold } = this.#surveyFor(round, members);
    const asking = await callEach([...unasked], async (index) => {
      const report = await within(runtime, CALL_TIMEOUT_MS, shard(volume, index).reportBytes(true));
      const usage =
        typeof report === "number" ? { ...NO_USAGE, bytes: report } : (report ?? NO_USAGE);
      const hasChanged = MEASURES.some(
        (measure) => usages.get(index)?.[measure] !== usage[measure],
      );
      if (hasChanged) for (const other of shards) untold.add(other);
      usages.set(index, usage);
      unasked.delete(index);
    });
    if (asking.failed.some((index) => !usages.has(index))) throw asking.error;

    const total = shards.reduce((sum, index) => add(sum, usages.get(index) ?? NO_USAGE), NO_USAGE);
    const reachable = [...untold].filter((index) => !unasked.has(index));
    const telling = await callEach(reachable, async (index) => {
      const own = usages.get(index) ?? NO_USAGE;
      const others = add(total, own, -1);
      const bytes = { own: own.bytes, others: others.bytes };
      const share = { round, quota, ...bytes, shards: shards.length, usage: { own, others } };
      await within(runtime, CALL_TIMEOUT_MS, shard(volume, index).setShare(share));
      untold.delete(index);
    });
    for (const { failed, error } of [asking, telling]) if (failed.length > 0) throw error;
  }

  #surveyFor(round: number, { volume, shards }: LiveMembers): Survey {
    const latest = this.#latest?.volumeId === volume.id ? this.#latest : undefined;
    if (latest?.round === round) return latest;
    const [usages, unasked, untold] = [new Map(latest?.usages), new Set(shards), new Set(shards)];
    this.#latest = { round, volumeId: volume.id, usages, unasked, untold };
    return this.#latest;
  }
}

function add(sum: Usage, more: Usage, times = 1): Usage {
  const result = { ...sum };
  for (const measure of MEASURES) result[measure] += times * more[measure];
  return result;
}
