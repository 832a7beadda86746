/**
 * How rows travel in a split. A parcel names some keys, and holds what the target should have under
 * each. The source goes through its tables once, and then through a log of the keys that have
 * changed meanwhile, which triggers keep for as long as the split lasts.
 */

import type { SlotRange } from "../../../protocol/format/slots.ts";
import { MiB } from "../../../protocol/model/limits.ts";
import type { Database, SqlValue } from "../../platform/database.ts";

/** The tables that travel, and the key by which their rows do. An inode's rows go together. */
const KEYS = {
  directories: "ino",
  entries: "ino",
  extents: "ino",
  xattrs: "ino",
  compactions: "ino",
  forwards: "ino",
  receipts: "lane",
  uploads: "blob",
  reservations: "token",
  watches: "id",
  events: "seq",
  mount_points: "path",
} as const;

type Table = keyof typeof KEYS;
type KeyName = (typeof KEYS)[Table];
type Key = string | number;
type Row = Record<string, string | number | ArrayBuffer | null>;

const TABLES = Object.keys(KEYS) as Table[];
const NUMBERED: KeyName[] = ["ino", "seq"];
const STAGES = [
  "directories",
  "entries",
  "forwards",
  "receipts",
  "uploads",
  "reservations",
  "watches",
  "events",
  "mount_points",
  "log",
  "done",
] as const;
const EVENTS = { INSERT: "NEW", UPDATE: "NEW", DELETE: "OLD" };

export interface SplitCursor {
  stage: (typeof STAGES)[number];
  after: Key;
}

export const FIRST_CURSOR: SplitCursor = { stage: STAGES[0], after: 0 };

export interface SplitBatch {
  from: SplitCursor;
  next: SplitCursor;
  keys: Record<KeyName, Key[]>;
  rows: Record<Table, Row[]>;
}

/** A key, and the cursor that is just past it. */
interface Item extends SplitCursor {
  name: KeyName;
  key: Key;
}

/** With the biggest inode on top, a parcel is well inside the 32 MiB of a call. */
const FULL_PARCEL_BYTES = 2 * MiB;
const AMONG = "IN (SELECT value FROM json_each(?1))";

export function startLog(db: Database): void {
  db.run("CREATE TABLE split_log (position INTEGER PRIMARY KEY, name TEXT NOT NULL, key NOT NULL)");
  for (const table of TABLES) {
    for (const [event, row] of Object.entries(EVENTS)) {
      db.run(
        `CREATE TRIGGER log_${table}_${event} AFTER ${event} ON ${table} BEGIN
         INSERT INTO split_log VALUES (NULL, '${KEYS[table]}', ${row}.${KEYS[table]}); END`,
      );
    }
  }
}

export function dropLog(db: Database): void {
  for (const table of TABLES) {
    for (const event of Object.keys(EVENTS)) db.run(`DROP TRIGGER log_${table}_${event}`);
  }
  db.run("DROP TABLE split_log");
}

/** How many changes the target has yet to hear of. */
export function backlogAt(db: Database, { after }: SplitCursor): number {
  return (db.value<number>("SELECT max(position) FROM split_log") ?? 0) - Number(after);
}

/** The log has an end only once the source `isFrozen`. */
export function pack(
  db: Database,
  from: SplitCursor,
  target: SlotRange,
  isFrozen: boolean,
  maxKeys: number,
): SplitBatch {
  const departs = `(slot & ${2 ** target.depth - 1}) = ${target.index}`;
  const { candidates, end } = itemsFrom(db, from, isFrozen, maxKeys);
  const { items, leaving } = takeWhatFits(db, candidates, departs);
  const { stage, after } = (items.length < candidates.length && items.at(-1)) || end;

  const keysOf = (name: KeyName) => [
    ...new Set(items.flatMap((it) => (it.name === name ? [it.key] : []))),
  ];
  const keys = {
    ino: keysOf("ino"),
    lane: keysOf("lane"),
    blob: keysOf("blob"),
    token: keysOf("token"),
    id: keysOf("id"),
    seq: keysOf("seq"),
    path: keysOf("path"),
  };
  const select = (table: Table, wanted: Key[], condition = "true") =>
    db.all<Row>(
      `SELECT * FROM ${table} WHERE ${KEYS[table]} ${AMONG} AND (${condition})`,
      JSON.stringify(wanted),
    );
  const entries = select("entries", leaving);
  const files = entries.flatMap(({ ino, kind }) => (kind === "directory" ? [] : [Number(ino)]));
  const directories = select("directories", keys.ino, departs).map(({ ino }) => Number(ino));
  const rows = {
    // All of them, since any may be an ancestor. The target prunes what it does not need.
    directories: select("directories", keys.ino),
    entries,
    extents: select("extents", files),
    compactions: select("compactions", files),
    xattrs: select("xattrs", [...files, ...directories]),
    forwards: select("forwards", keys.ino),
    receipts: select("receipts", keys.lane),
    uploads: select("uploads", keys.blob, departs),
    reservations: select("reservations", keys.token, `slot IS NULL OR ${departs}`),
    watches: select("watches", keys.id, `slot IS NULL OR ${departs}`),
    events: select("events", keys.seq, departs),
    mount_points: select("mount_points", keys.path),
  };
  return { from, next: { stage, after }, keys, rows };
}

/** Stores a parcel, and says by how much the entries and their sizes have grown. */
export function unpack(
  db: Database,
  { keys, rows }: SplitBatch,
): { entries: number; bytes: number } {
  // A row that has a name which is now another's has changed too, and a later parcel brings it.
  const displaced = db.all<{ size: number }>(
    `SELECT ino, size FROM entries WHERE ino ${AMONG} UNION SELECT ino, size FROM entries
     WHERE (parent, key) IN (SELECT value ->> 0, value ->> 1 FROM json_each(?2))`,
    JSON.stringify(keys.ino),
    JSON.stringify(rows.entries.map(({ parent, key }) => [parent, key])),
  );
  for (const table of TABLES) {
    db.run(`DELETE FROM ${table} WHERE ${KEYS[table]} ${AMONG}`, JSON.stringify(keys[KEYS[table]]));
    const columns = Object.keys(rows[table][0] ?? {});
    const insert = `INSERT OR REPLACE INTO ${table} (${columns}) VALUES (${columns.map(() => "?")})`;
    for (const row of rows[table]) db.run(insert, ...Object.values(row).map(toSqlValue));
  }
  const sizeOf = (all: { size?: unknown }[]) =>
    all.reduce((sum, { size }) => sum + Number(size), 0);
  return {
    entries: rows.entries.length - displaced.length,
    bytes: sizeOf(rows.entries) - sizeOf(displaced),
  };
}

/** A parcel's worth of keys, from as many stages as it takes, since a busy shard is slow to call. */
function itemsFrom(db: Database, from: SplitCursor, isFrozen: boolean, maxKeys: number) {
  const candidates: Item[] = [];
  let end = from;
  while (end.stage !== "done") {
    const { stage, after } = end;
    const column = stage === "log" ? undefined : KEYS[stage];
    const source = column
      ? `(SELECT ${column} AS position, '${column}' AS name, ${column} AS key FROM ${stage})`
      : "split_log";
    const room = maxKeys - candidates.length;
    const items = db.all<Item>(
      `SELECT ? AS stage, position AS after, name, key FROM ${source}
       WHERE position > ? ORDER BY position LIMIT ?`,
      ...[stage, after === 0 && column && !NUMBERED.includes(column) ? "" : after, room],
    );
    candidates.push(...items);
    if (items.length === room || (stage === "log" && !isFrozen))
      return { candidates, end: items.at(-1) ?? end };
    end = { stage: STAGES[STAGES.indexOf(stage) + 1] ?? "done", after: 0 };
  }
  return { candidates, end };
}

/** The first items whose rows fill a parcel, and the inodes among them whose entries leave. */
function takeWhatFits(db: Database, candidates: Item[], departs: string) {
  const inodes = JSON.stringify(
    candidates.flatMap(({ name, key }) => (name === "ino" ? [key] : [])),
  );
  const bytesBy = (query: string) =>
    new Map<Key, number>(
      db.all<{ ino: number; bytes: number }>(query, inodes).map((row) => [row.ino, row.bytes]),
    );
  const entries = bytesBy(
    `SELECT ino, coalesce(length(data), 0) + backlog + 200 * extents AS bytes FROM entries
     WHERE ino ${AMONG} AND (SELECT ${departs} FROM directories WHERE ino = entries.parent)`,
  );
  const xattrs = bytesBy(
    `SELECT ino, total(length(value) + 300) AS bytes FROM xattrs WHERE ino ${AMONG} GROUP BY ino`,
  );

  const items: Item[] = [];
  const inosTaken = new Set<Key>();
  let bytes = 0;
  for (const item of candidates) {
    if (bytes >= FULL_PARCEL_BYTES) break;
    items.push(item);
    if (item.name !== "ino" || inosTaken.has(item.key)) continue;
    inosTaken.add(item.key);
    bytes += (entries.get(item.key) ?? 0) + (xattrs.get(item.key) ?? 0);
  }
  return { items, leaving: [...inosTaken].filter((ino) => entries.has(ino)) };
}

function toSqlValue(value: Row[string]): SqlValue {
  return value instanceof ArrayBuffer ? new Uint8Array(value) : value;
}
