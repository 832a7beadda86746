import { concatBytes, toUtf8 } from "../../../protocol/model/bytes.ts";
import { FsError } from "../../../protocol/model/errors.ts";
import type { Age } from "../../plans/messages.ts";
import type { Change } from "../../plans/namespace.ts";
import { bytesOf } from "../../platform/database.ts";
import { recordExpiry } from "../../rpc/receipts.ts";
import type { Store } from "../wiring.ts";

/** What a shard has promised to an open transaction. */
export interface Intent {
  age: Age;
  paths: (readonly string[])[];
  /** Set once it has voted yes. */
  changes?: Change[];
}

/** A row holds 2 MB. */
const MAX_JSON_BYTES = 1_900_000;

/** Intents, as they are stored: JSON, in which bytes stand as a range of the intent's payload. */
export class Intents {
  readonly #store: Store;

  constructor(store: Store) {
    this.#store = store;
  }

  open(): [string, Omit<Intent, "changes">][] {
    const query = "SELECT id, intent FROM transactions WHERE intent IS NOT NULL";
    const rows = this.#store.db.all<{ id: string; intent: string }>(query);
    return rows.map(({ id, intent }) => [id, JSON.parse(intent) as Intent]);
  }

  load(id: string): Intent | "finished" | undefined {
    const row = this.#store.db.first<{ intent: string | null; data: ArrayBuffer | null }>(
      "SELECT intent, data FROM transactions LEFT JOIN payloads USING (id) WHERE id = ?",
      id,
    );
    if (!row) return undefined;
    return row.intent === null ? "finished" : decode(row.intent, row.data);
  }

  save(id: string, intent: Intent): void {
    const { db } = this.#store;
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
    db.run("INSERT OR REPLACE INTO transactions VALUES (?, NULL, ?)", id, json);
    if (end > 0) db.run("INSERT OR REPLACE INTO payloads VALUES (?, ?)", id, concatBytes(parts));
  }

  /** What stays behind refuses stragglers. */
  finish(id: string): void {
    const { db } = this.#store;
    const expires = recordExpiry(this.#store.now(), this.#store.now());
    db.run("INSERT OR REPLACE INTO transactions VALUES (?, ?, NULL)", id, expires);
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
