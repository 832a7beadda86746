/**
 * How rows travel in a split. A batch names some keys, and holds all the rows that the target
 * should have under each, so a key without rows is a delete. The source goes through its tables
 * once, and then through the log of the keys that have changed meanwhile. `rows/tables.ts` says
 * which rows go.
 */

import type { SlotRange } from "../../../protocol/format/slots.ts";
import { MiB } from "../../../protocol/model/limits.ts";
import type { Database, SqlValue } from "../../platform/database.ts";
import type { SplitCursor } from "../rows/split-phase.ts";
import {
  SCANNED_TABLES,
  SPLIT_TABLES,
  type SplitTable,
  TABLES,
  TABLES_BY_SPLIT,
} from "../rows/tables.ts";

type KeyName = (typeof TABLES)[SplitTable]["key"];
type Key = string | number;
type Row = Record<string, string | number | ArrayBuffer | null>;

const STAGES = [...SCANNED_TABLES, "log", "done"] as const;

export const FIRST_CURSOR: SplitCursor = { stage: "directories", after: 0 };

/**
 * It travels between objects. A source that runs an earlier release leaves out the newer tables.
 */
export interface SplitBatch {
  from: SplitCursor;
  next: SplitCursor;
  keys: Partial<Record<KeyName, Key[]>>;
  rows: Partial<Record<SplitTable, Row[]>>;
}

/** A key, and the cursor that is just past it. */
interface Item extends SplitCursor {
  name: KeyName;
  key: Key;
}

/** Even with the biggest inode on top of this, a batch is well inside the 32 MiB of a call. */
const FULL_BATCH_BYTES = 2 * MiB;
const AMONG = "IN (SELECT value FROM json_each(?1))";

/**
 * The next batch after `from`, for the shard that will own `target`. The log ends only if
 * `isFrozen`.
 */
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

  const keys: SplitBatch["keys"] = {};
  for (const table of SPLIT_TABLES) {
    const { key: column } = TABLES[table];
    keys[column] ??= [...new Set(items.flatMap(({ name, key }) => (name === column ? [key] : [])))];
  }
  const select = (table: SplitTable, wanted = keys[TABLES[table].key], condition = "true") =>
    db.all<Row>(
      `SELECT * FROM ${table} WHERE ${TABLES[table].key} ${AMONG} AND (${condition})`,
      JSON.stringify(wanted),
    );

  const rows: SplitBatch["rows"] = {};
  for (const table of TABLES_BY_SPLIT.all) rows[table] = select(table);
  for (const table of TABLES_BY_SPLIT.bySlot) {
    rows[table] = select(table, undefined, `slot IS NULL OR ${departs}`);
  }
  for (const table of TABLES_BY_SPLIT.withParent) rows[table] = select(table, leaving);
  const files = (rows.entries ?? []).flatMap(({ ino, kind }) =>
    kind === "directory" ? [] : [Number(ino)],
  );
  const directories = select("directories", undefined, departs).map(({ ino }) => Number(ino));
  for (const table of TABLES_BY_SPLIT.withFile) rows[table] = select(table, files);
  for (const table of TABLES_BY_SPLIT.withInode)
    rows[table] = select(table, [...files, ...directories]);
  for (const table of SPLIT_TABLES) dropNullColumns(rows[table] ?? []);
  return { from, next: { stage, after }, keys, rows };
}

/** A target on an earlier release can then take the batch, unless it uses a column that is new. */
function dropNullColumns(rows: Row[]): void {
  for (const column of Object.keys(rows[0] ?? {})) {
    if (rows.every((row) => row[column] === null)) for (const row of rows) delete row[column];
  }
}

/** Stores a batch, and says by how much the entries and their sizes have grown. */
export function unpack(
  db: Database,
  { keys, rows }: SplitBatch,
): { entries: number; bytes: number } {
  const { entries = [] } = rows;
  // An entry here may have a name that is now another's. It has changed too, so a later batch has
  // it.
  const displaced = db.all<{ size: number }>(
    `SELECT ino, size FROM entries WHERE ino ${AMONG} UNION SELECT ino, size FROM entries
     WHERE (parent, key) IN (SELECT value ->> 0, value ->> 1 FROM json_each(?2))`,
    JSON.stringify(keys.ino ?? []),
    JSON.stringify(entries.map(({ parent, key }) => [parent, key])),
  );
  for (const table of SPLIT_TABLES) {
    const key = TABLES[table].key;
    db.run(`DELETE FROM ${table} WHERE ${key} ${AMONG}`, JSON.stringify(keys[key] ?? []));
    const columns = Object.keys(rows[table]?.[0] ?? {});
    const insert = `INSERT OR REPLACE INTO ${table} (${columns}) VALUES (${columns.map(() => "?")})`;
    for (const row of rows[table] ?? []) db.run(insert, ...Object.values(row).map(toSqlValue));
  }
  const sizeOf = (all: { size?: unknown }[]) =>
    all.reduce((sum, { size }) => sum + Number(size), 0);
  return { entries: entries.length - displaced.length, bytes: sizeOf(entries) - sizeOf(displaced) };
}

/**
 * The keys for one batch. They come from as many stages as it takes, since a busy shard is slow to
 * call.
 */
function itemsFrom(db: Database, from: SplitCursor, isFrozen: boolean, maxKeys: number) {
  const candidates: Item[] = [];
  let end = from;
  while (end.stage !== "done") {
    const { stage, after } = end;
    const room = maxKeys - candidates.length;
    const items = stage === "log" ? loggedItems(db, after, room) : itemsIn(db, stage, after, room);
    candidates.push(...items);
    if (items.length === room || (stage === "log" && !isFrozen)) {
      return { candidates, end: items.at(-1) ?? end };
    }
    end = { stage: STAGES[STAGES.indexOf(stage) + 1] ?? "done", after: 0 };
  }
  return { candidates, end };
}

function itemsIn(db: Database, table: SplitTable, after: Key, limit: number): Item[] {
  const key = TABLES[table].key;
  // Every stage starts at 0, which SQLite would compare with text as "0".
  const start = after === 0 && TABLES[table].keyType === "text" ? "" : after;
  return db.all<Item>(
    `SELECT '${table}' AS stage, ${key} AS after, '${key}' AS name, ${key} AS key FROM ${table}
     WHERE ${table}.${key} > ? ORDER BY ${table}.${key} LIMIT ?`,
    ...[start, limit],
  );
}

function loggedItems(db: Database, after: Key, limit: number): Item[] {
  return db.all<Item>(
    `SELECT 'log' AS stage, position AS after, name, key FROM split_log
     WHERE position > ? ORDER BY position LIMIT ?`,
    ...[after, limit],
  );
}

/** The first items whose rows fill a batch, and the inodes among them whose entries leave. */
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
    if (bytes >= FULL_BATCH_BYTES) break;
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
