import { concatBytes, toUtf8 } from "../../../protocol/model/bytes.ts";
import { FsError } from "../../../protocol/model/errors.ts";
import { invariant } from "../../../protocol/model/invariant.ts";
import type { Keys } from "../../../protocol/model/keys.ts";
import type { Runtime } from "../../../protocol/model/runtime.ts";
import { type AttemptNumber, attemptId, parseAttemptId } from "../../plans/attempt-ids.ts";
import type { Change } from "../../plans/changes.ts";
import type { Age, Decision } from "../../plans/messages.ts";
import { bytesOf, type Database } from "../../platform/database.ts";
import type { LoggedTable, RedoLog } from "../../platform/redo-log.ts";
import { recordExpiry } from "../../rpc/receipts.ts";

/**
 * What a shard has promised to an open commit attempt. It is stored as JSON, so its fields stay.
 */
export interface Intent {
  age: Age;
  /** The paths that it has locked. */
  paths: Keys[];
  /** The changes that it has voted for, once it has. */
  changes?: Change[] | undefined;
  /** What its planner was given, if it ran here. A repeated claim then gets the same plans. */
  planned?: { newInos: number[]; now: number } | undefined;
}

/** An attempt that is over. Its decision is known only until the next attempt on its lane. */
export interface Finished {
  isFinished: true;
  decision?: Decision | undefined;
}

/** The last attempt on a lane, as the redo log stores it. */
type LaneRecord = [seq: number, state: Intent | Decision];

/** A row of a Durable Object's database holds at most 2 MB. */
const MAX_JSON_BYTES = 1_900_000;

/**
 * Stores the intents, and remembers which attempts are over, so that a late message for one is
 * refused. An attempt is in `attempts`, by its lane. One that an older release has begun is in
 * `transactions` instead. The file bytes in an intent's changes are kept apart in `payloads`, and
 * the JSON has their ranges.
 */
export class Intents {
  readonly #db: Database;
  readonly #runtime: Runtime;
  readonly #logged: LoggedTable<string, LaneRecord>;
  /** Whether `transactions` has ids with lanes, which this shard stored before it was updated. */
  readonly #hasOldRows: boolean;

  constructor(db: Database, redo: RedoLog, runtime: Runtime) {
    this.#db = db;
    this.#runtime = runtime;
    this.#logged = redo.table("attempts", (lane, record) => this.#store(lane, record));
    this.#hasOldRows = db.any("SELECT 1 FROM transactions");
  }

  /** The open attempts. The bytes in their changes are left out. */
  open(): [string, Intent][] {
    const db = this.#db;
    const lanes = db.all<AttemptNumber & { intent: string }>(
      "SELECT lane, seq, intent FROM attempts WHERE intent IS NOT NULL",
    );
    const stored = [
      ...db.all<{ id: string; intent: string }>(
        "SELECT id, intent FROM transactions WHERE intent IS NOT NULL",
      ),
      ...lanes.flatMap((it) => (this.#logged.get(it.lane) ? [] : [{ ...it, id: attemptId(it) }])),
    ];
    const open = stored.map(({ id, intent }): [string, Intent] => [id, JSON.parse(intent)]);
    for (const [lane, [seq, state]] of this.#logged.entries()) {
      if (typeof state === "object") open.push([attemptId({ lane, seq }), state]);
    }
    return open;
  }

  /** Whether the attempt's decision would be kept until its coordinator has learned it. */
  keepsDecisionOf(id: string): boolean {
    return this.#numberOf(id) !== undefined;
  }

  /** The caller must not change what it gets. */
  load(id: string): Intent | Finished | undefined {
    const number = this.#numberOf(id);
    const state = number ? this.#stateOnLane(number) : this.#stateById(id);
    if (!state || "isFinished" in state || !writesFiles(state)) return state;
    const payload = this.#db.value<ArrayBuffer>("SELECT data FROM payloads WHERE id = ?", id);
    return payload ? withBytes(state, bytesOf(payload)) : state;
  }

  save(id: string, whole: Intent): void {
    const { intent, payload } = writesFiles(whole) ? withoutBytes(whole) : { intent: whole };
    const json = JSON.stringify(intent);
    if (3 * json.length > MAX_JSON_BYTES && toUtf8(json).length > MAX_JSON_BYTES) {
      const reason = "the paths that this transaction changes are too many and too long";
      throw new FsError("E2BIG", reason);
    }
    const number = this.#numberOf(id);
    if (number) this.#logged.set(number.lane, [number.seq, intent]);
    else this.#storeById(id, null, json);
    if (payload?.length) {
      this.#db.run("INSERT OR REPLACE INTO payloads (id, data) VALUES (?, ?)", id, payload);
    }
  }

  /** Ends an attempt. `stored` is the intent that it had here, if any. */
  finish(id: string, decision: Decision, stored: Intent | undefined): void {
    const db = this.#db;
    if (stored && writesFiles(stored)) db.run("DELETE FROM payloads WHERE id = ?", id);
    const number = this.#numberOf(id);
    if (number) {
      this.#logged.set(number.lane, [number.seq, decision]);
      return;
    }
    // After the retry window, a late message is refused for its age.
    const expires = recordExpiry(this.#runtime.now(), this.#runtime.now());
    this.#storeById(id, expires, null);
    db.wakeAt(expires);
  }

  /** Gives nothing for an attempt that is kept by its id. */
  #numberOf(id: string): AttemptNumber | undefined {
    const isOld = this.#hasOldRows && this.#db.any("SELECT 1 FROM transactions WHERE id = ?", id);
    return isOld ? undefined : parseAttemptId(id);
  }

  #stateOnLane({ lane, seq }: AttemptNumber): Intent | Finished | undefined {
    const [last, state] = this.#logged.get(lane) ?? this.#storedOn(lane) ?? [-1, "abort"];
    if (last > seq) return { isFinished: true };
    if (last === seq)
      return typeof state === "object" ? state : { isFinished: true, decision: state };
    invariant(typeof state !== "object", "an attempt is over before its lane is used again");
    return undefined;
  }

  #storedOn(lane: string): LaneRecord | undefined {
    type Row = { seq: number; intent: string | null; decision: Decision };
    const row = this.#db.first<Row>("SELECT * FROM attempts WHERE lane = ?", lane);
    return (
      row && [row.seq, row.intent === null ? row.decision : (JSON.parse(row.intent) as Intent)]
    );
  }

  #store(lane: string, [seq, state]: LaneRecord): void {
    this.#db.run(
      "INSERT OR REPLACE INTO attempts (lane, seq, intent, decision) VALUES (?, ?, ?, ?)",
      ...[
        lane,
        seq,
        ...(typeof state === "object" ? [JSON.stringify(state), null] : [null, state]),
      ],
    );
  }

  #stateById(id: string): Intent | Finished | undefined {
    const query = "SELECT intent FROM transactions WHERE id = ?";
    const row = this.#db.first<{ intent: string | null }>(query, id);
    return row && (row.intent === null ? { isFinished: true } : (JSON.parse(row.intent) as Intent));
  }

  #storeById(id: string, expires: number | null, json: string | null): void {
    const query = "INSERT OR REPLACE INTO transactions (id, expires, intent) VALUES (?, ?, ?)";
    this.#db.run(query, id, expires, json);
  }
}

function writesFiles({ changes = [] }: Intent): boolean {
  return changes.some(({ kind }) => kind === "putFile");
}

function withoutBytes(intent: Intent): { intent: Intent; payload?: Uint8Array } {
  const parts: Uint8Array[] = [];
  let end = 0;
  const json = JSON.stringify(intent, (_, value: unknown) => {
    if (!(value instanceof Uint8Array)) return value;
    parts.push(value);
    end += value.length;
    return [end - value.length, end];
  });
  return { intent: JSON.parse(json) as Intent, payload: concatBytes(parts) };
}

function withBytes(intent: Intent, payload: Uint8Array): Intent {
  const revive = (key: string, value: unknown) =>
    key === "data" ? payload.subarray(...(value as [number, number])) : value;
  return JSON.parse(JSON.stringify(intent), revive) as Intent;
}
