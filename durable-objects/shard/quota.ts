import { FsError } from "../../protocol/errors.ts";
import { SECOND } from "../../protocol/limits.ts";
import type { Store } from "./store.ts";

/** What the last survey found. */
export interface Share {
  round: number;
  quota: number | null;
  /** The bytes of this shard's files, and of all the other shards'. */
  own: number;
  others: number;
  shards: number;
}

/** A change too small to matter yet is reported after this long. */
const SLOW_REPORT_MS = 2 * SECOND;

/** A shard's part in a quota. It counts its own bytes exactly, and the others' as last surveyed. */
export class Quota {
  readonly #store: Store;
  readonly #requestSurvey: () => Promise<void>;
  #share: Share | undefined;
  #askedAt = -Infinity;

  constructor(store: Store, requestSurvey: () => Promise<void>) {
    this.#store = store;
    this.#requestSurvey = requestSurvey;
    const json = store.db.value<string>("SELECT share FROM quota");
    this.#share = json === undefined ? undefined : (JSON.parse(json) as Share);
    store.db.addMirror(this);
  }

  get bytes(): number | undefined {
    return this.#share?.quota ?? undefined;
  }

  set(share: Share): void {
    if (share.round < (this.#share?.round ?? 0)) return;
    const { db } = this.#store;
    db.run("INSERT OR REPLACE INTO quota VALUES (1, ?)", JSON.stringify(share));
    this.#share = share;
    db.wakeAt(this.nextDue());
  }

  /** Shrinking is always allowed, so a volume over its quota can be brought back under it. */
  requireGrowth(bytes: number): void {
    if (bytes > 0 && bytes > this.#room()) throw this.#exceeded();
  }

  /** An upload counts only at its commit. One that could never fit is stopped on the way. */
  requirePossible(uploadedBytes: number): void {
    if (uploadedBytes >= (this.bytes ?? Infinity)) throw this.#exceeded();
  }

  beforeCommit(): void {
    if (this.#share) this.#store.db.wakeAt(this.nextDue());
  }

  afterRollback(): void {}

  nextDue(): number | undefined {
    const share = this.#share;
    if (!share || share.quota === null || share.shards === 1) return undefined;
    const drift = Math.abs(this.#store.totals.current.bytes - share.own);
    if (drift === 0) return undefined;
    const isUrgent = drift > this.#room() / (2 * share.shards);
    return Math.max(this.#store.now(), this.#askedAt + SLOW_REPORT_MS / (isUrgent ? 8 : 1));
  }

  async sweep(): Promise<void> {
    if ((this.nextDue() ?? Infinity) > this.#store.now()) return;
    this.#askedAt = this.#store.now();
    await this.#requestSurvey();
  }

  #room(): number {
    return (this.bytes ?? Infinity) - (this.#share?.others ?? 0) - this.#store.totals.current.bytes;
  }

  #exceeded(): FsError {
    return new FsError("EDQUOT", `this volume may hold ${this.bytes} bytes`);
  }
}
