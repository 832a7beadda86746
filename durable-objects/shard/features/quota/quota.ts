import { FsError } from "../../../../protocol/model/errors.ts";
import { LIMITS, SECOND } from "../../../../protocol/model/limits.ts";
import type { Runtime } from "../../../../protocol/model/runtime.ts";
import type { AlarmTask } from "../../../platform/alarm-tasks.ts";
import type { Database, TransactionListener } from "../../../platform/database.ts";
import type { Totals } from "../../rows/totals.ts";

/**
 * What a quota bounds. `bytes` are the files' sizes. The rest count too, or they would be free
 * storage.
 */
export interface Usage {
  bytes: number;
  names: number;
  xattrBytes: number;
  uploadBytes: number;
}

export const NO_USAGE: Usage = { bytes: 0, names: 0, xattrBytes: 0, uploadBytes: 0 };
export const MEASURES = Object.keys(NO_USAGE) as (keyof Usage)[];

/**
 * What the volume's last survey of all shards found. It is sent and stored as JSON, so its fields
 * stay.
 */
export interface QuotaShare {
  round: number;
  quota: number | null;
  /** The bytes of this shard's files, and of all the other shards'. */
  own: number;
  others: number;
  shards: number;
  /** The same for every measure. The first release did not send it. */
  usage?: { own: Usage; others: Usage } | undefined;
}

/** A change too small to matter yet is reported after this long. */
const SLOW_REPORT_MS = 2 * SECOND;

const BOUNDS: Record<keyof Usage, { of(quota: number): number; what: string }> = {
  bytes: { of: (quota) => quota, what: "bytes" },
  names: {
    of: (quota) => LIMITS.quotaNames + Math.floor(quota / LIMITS.quotaBytesPerName),
    what: "names",
  },
  xattrBytes: { of: (quota) => Math.max(quota, LIMITS.quotaXattrBytes), what: "bytes of xattrs" },
  uploadBytes: {
    of: (quota) => quota + Math.max(quota, LIMITS.quotaUploadBytes),
    what: "bytes of unfinished uploads",
  },
};

interface Deps {
  db: Database;
  runtime: Runtime;
  totals: Pick<Totals, "current">;
  /** Asks the volume to add up all shards' usage, and tell each the sum. */
  requestSurvey(): Promise<void>;
}

/** A shard's part in a quota. It counts its own usage exactly, and the others' as last surveyed. */
export class Quota implements AlarmTask, TransactionListener {
  readonly #deps: Deps;
  #share: QuotaShare | undefined;
  #askedAt = -Infinity;

  constructor(deps: Deps) {
    this.#deps = deps;
    const json = deps.db.value<string>("SELECT share FROM quota");
    this.#share = json === undefined ? undefined : (JSON.parse(json) as QuotaShare);
    if (this.bytes !== undefined) this.#startCounting();
    deps.db.addListener(this);
  }

  get bytes(): number | undefined {
    return this.#share?.quota ?? undefined;
  }

  /** Xattrs and uploads count as nothing until the volume has a quota. */
  get usage(): Usage {
    const { db, totals } = this.#deps;
    const { bytes, entries: names } = totals.current;
    const query = "SELECT xattr_bytes AS xattrBytes, upload_bytes AS uploadBytes FROM overhead";
    return { ...NO_USAGE, bytes, names, ...db.first<Partial<Usage>>(query) };
  }

  set(share: QuotaShare): void {
    if (share.round < (this.#share?.round ?? 0)) return;
    const { db } = this.#deps;
    db.run("INSERT OR REPLACE INTO quota (id, share) VALUES (1, ?)", JSON.stringify(share));
    this.#share = share;
    if (share.quota === null) db.run("DELETE FROM overhead");
    else this.#startCounting();
    db.wakeAt(this.nextDue());
  }

  /**
   * Checks a change before it is made. Shrinking is always allowed, so a volume can be brought back
   * under.
   */
  requireGrowth(growth: Partial<Usage>): void {
    if (this.bytes === undefined) return;
    const { usage } = this;
    for (const measure of MEASURES) {
      const more = growth[measure] ?? 0;
      if (more > 0 && more > this.#room(measure, usage)) throw this.#exceeded(measure);
    }
  }

  /** Runs a change inside a transaction, and undoes it by throwing if it has grown past a bound. */
  limit<T>(measure: keyof Usage, change: () => T): T {
    if (this.bytes === undefined) return change();
    const before = this.usage[measure];
    const result = change();
    const { usage } = this;
    if (usage[measure] > before && this.#room(measure, usage) < 0) throw this.#exceeded(measure);
    return result;
  }

  /**
   * An upload becomes a file's bytes only at its commit. One that could never fit is stopped early.
   */
  requirePossible(uploadedBytes: number): void {
    if (uploadedBytes >= (this.bytes ?? Infinity)) throw this.#exceeded("bytes");
  }

  beforeCommit(): void {
    if (this.#share) this.#deps.db.wakeAt(this.nextDue());
  }

  afterRollback(): void {}

  /** A shard asks for a survey when its usage has drifted from what it last reported. */
  nextDue(): number | undefined {
    const share = this.#share;
    if (!share || share.quota === null || share.shards === 1) return undefined;
    const { usage } = this;
    const reported = share.usage?.own ?? { ...usage, bytes: share.own };
    const driftOf = (measure: keyof Usage) => Math.abs(usage[measure] - reported[measure]);
    const drifted = MEASURES.filter((measure) => driftOf(measure) > 0);
    if (drifted.length === 0) return undefined;
    const isUrgent = drifted.some((it) => driftOf(it) > this.#room(it, usage) / (2 * share.shards));
    return Math.max(this.#deps.runtime.now(), this.#askedAt + SLOW_REPORT_MS / (isUrgent ? 8 : 1));
  }

  async sweep(): Promise<void> {
    if ((this.nextDue() ?? Infinity) > this.#deps.runtime.now()) return;
    this.#askedAt = this.#deps.runtime.now();
    await this.#deps.requestSurvey();
  }

  /**
   * Makes the row of `overhead`, which triggers keep up to date. Without a quota they have none to
   * write.
   */
  #startCounting(): void {
    const { db } = this.#deps;
    if (db.any("SELECT 1 FROM overhead")) return;
    db.run(
      `INSERT INTO overhead (xattr_bytes, upload_bytes)
       SELECT (SELECT total(length(name) + coalesce(length(value), 0) + 64) FROM xattrs),
         (SELECT total(bytes + 4096) FROM uploads)`,
    );
  }

  #room(measure: keyof Usage, usage: Usage): number {
    const others = this.#share?.usage?.others ?? { ...NO_USAGE, bytes: this.#share?.others ?? 0 };
    return BOUNDS[measure].of(this.bytes ?? Infinity) - others[measure] - usage[measure];
  }

  #exceeded(measure: keyof Usage): FsError {
    const { of, what } = BOUNDS[measure];
    return new FsError("EDQUOT", `this volume may hold ${of(this.bytes ?? Infinity)} ${what}`);
  }
}
