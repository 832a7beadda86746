import { concatBytes, toUtf8 } from "../../../protocol/model/bytes.ts";
import { FsError } from "../../../protocol/model/errors.ts";
import type { Keys } from "../../../protocol/model/keys.ts";
import type { Runtime } from "../../../protocol/model/runtime.ts";
import type { Change } from "../../plans/changes.ts";
import type { Age } from "../../plans/messages.ts";
import { bytesOf, type Database } from "../../platform/database.ts";
import { recordExpiry } from "../../rpc/receipts.ts";

/**
 * What a shard has promised to an open commit attempt. It is stored as JSON, so its fields stay.
 */
export interface Intent {
  age: Age;
  /** The paths that it has locked. */
  paths: Keys[];
  /** The changes that it has voted for, once it has. */
  changes?: Change[];
}

/** A row of a Durable Object's database holds at most 2 MB. */
const MAX_JSON_BYTES = 1_900_000;

/**
 * Stores the intents, in the table `transactions`. The file bytes in an intent's changes are kept
 * apart in `payloads`, and the JSON has their ranges.
 */
export class Intents {
  readonly #db: Database;
  readonly #runtime: Runtime;

  constructor(db: Database, runtime: Runtime) {
    this.#db = db;
    this.#runtime = runtime;
  }

  open(): [string, Omit<Intent, "changes">][] {
    const query = "SELECT id, intent FROM transactions WHERE intent IS NOT NULL";
    const rows = this.#db.all<{ id: string; intent: string }>(query);
    return rows.map(({ id, intent }) => [id, JSON.parse(intent) as Intent]);
  }

  load(id: string): Intent | "finished" | undefined {
    const row = this.#db.first<{ intent: string | null; data: ArrayBuffer | null }>(
      "SELECT intent, data FROM transactions LEFT JOIN payloads USING (id) WHERE id = ?",
      id,
    );
    if (!row) return undefined;
    return row.intent === null ? "finished" : decode(row.intent, row.data);
  }

  save(id: string, intent: Intent): void {
    const db = this.#db;
    const parts: Uint8Array[] = [];
    let end = 0;
    const json = JSON.stringify(intent, (_, value: unknown) => {
      if (!(value instanceof Uint8Array)) return value;
      parts.push(value);
      end += value.length;
      return [end - value.length, end];
    });
    if (3 * json.length > MAX_JSON_BYTES && toUtf8(json).length > MAX_JSON_BYTES) {
      throw new FsError(
        "E2BIG",
        "the paths that this transaction changes are too many and too long",
      );
    }
    db.run(
      "INSERT OR REPLACE INTO transactions (id, expires, intent) VALUES (?, NULL, ?)",
      id,
      json,
    );
    if (end > 0)
      db.run("INSERT OR REPLACE INTO payloads (id, data) VALUES (?, ?)", id, concatBytes(parts));
  }

  /**
   * Ends an attempt. Its row stays for the retry window, so that a late message for it is refused.
   */
  finish(id: string): void {
    const db = this.#db;
    const expires = recordExpiry(this.#runtime.now(), this.#runtime.now());
    db.run(
      "INSERT OR REPLACE INTO transactions (id, expires, intent) VALUES (?, ?, NULL)",
      id,
      expires,
    );
    db.run("DELETE FROM payloads WHERE id = ?", id);
    db.wakeAt(expires);
  }
}

function decode(json: string, column: ArrayBuffer | null): Intent {
  if (!column) return JSON.parse(json) as Intent;
  const payload = bytesOf(column);
  const revive = (key: string, value: unknown) =>
    key === "data" ? payload.subarray(...(value as [number, number])) : value;
  return JSON.parse(json, revive) as Intent;
}
