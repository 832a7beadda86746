/**
 * The registry of a shard's tables: what becomes of each table's rows when the shard splits, when a
 * file moves to another shard, and when an inode is deleted. The code that does those three things
 * goes by this list, and a test compares it with the database. `schema.ts` has the columns.
 */

/**
 * Which rows go to the new shard in a split.
 * - `all`: every row is copied, and each half keeps it until it has no use for it.
 * - `bySlot`: a row moves with the slot in its `slot` column. Both halves keep one that has none.
 * - `withParent`: an entry moves with the directory that it is in. This is for `entries` alone.
 * - `withFile`: the rows of a file move with its entry.
 * - `withInode`: as `withFile`, and the rows of a directory move with its own slot.
 */
type SplitFate = "all" | "bySlot" | "withParent" | "withFile" | "withInode";

interface TableRow {
  /** The column by which rows are copied in a split. All rows with one value travel together. */
  key: string;
  keyType: "integer" | "text";
  split: SplitFate;
  /** Whether a file's rows travel with its entry when it is renamed to another shard. */
  move: "travels" | "stays";
  /** Whether rows are deleted along with their file, or along with their file or directory. */
  delete: "withFile" | "withInode" | "stays";
}

/** A table that is about the shard itself. No split, move or delete carries or clears its rows. */
interface OwnTable {
  staysBecause: string;
}

/**
 * A split copies the tables that have a `key` in this order, and one that is under way depends on
 * that. So a new one goes after the last of them.
 */
export const TABLES = {
  // Any directory may be an ancestor of one of the new shard's. Each half prunes what it does not
  // need.
  directories: { key: "ino", keyType: "integer", split: "all", move: "stays", delete: "stays" },
  // The entry is what moves or is deleted, and the other tables follow it.
  entries: { key: "ino", keyType: "integer", split: "withParent", move: "stays", delete: "stays" },
  extents: {
    key: "ino",
    keyType: "integer",
    split: "withFile",
    move: "travels",
    delete: "withFile",
  },
  xattrs: {
    key: "ino",
    keyType: "integer",
    split: "withInode",
    move: "travels",
    delete: "withInode",
  },
  // The compactor drops the row of a file that has gone, and a file that arrives is queued anew.
  compactions: {
    key: "ino",
    keyType: "integer",
    split: "withFile",
    move: "stays",
    delete: "stays",
  },
  forwards: { key: "ino", keyType: "integer", split: "all", move: "stays", delete: "stays" },
  receipts: { key: "lane", keyType: "text", split: "all", move: "stays", delete: "stays" },
  uploads: { key: "blob", keyType: "text", split: "bySlot", move: "stays", delete: "stays" },
  reservations: { key: "token", keyType: "text", split: "bySlot", move: "stays", delete: "stays" },
  watches: { key: "id", keyType: "text", split: "bySlot", move: "stays", delete: "stays" },
  events: { key: "seq", keyType: "integer", split: "bySlot", move: "stays", delete: "stays" },
  mount_points: { key: "path", keyType: "text", split: "all", move: "stays", delete: "stays" },

  garbage: { staysBecause: "The shard that listed a chunk deletes it, whoever has the file now." },
  transactions: { staysBecause: "A split waits until no commit attempt is open." },
  attempts: {
    staysBecause: "A coordinator sends its messages to one shard, and never to its other half.",
  },
  redo: { staysBecause: "It is empty while the shard is the source of a split." },
  payloads: { staysBecause: "A split waits until no commit attempt is open." },
  lease_horizon: { staysBecause: "A split recalls every cache lease before it hands over." },
  review: { staysBecause: "The new shard begins a review of its own." },
  quota: { staysBecause: "The volume sends each shard its share after a split." },
  overhead: { staysBecause: "Each shard counts its own rows." },
  totals: { staysBecause: "Each shard counts its own rows." },
  split: { staysBecause: "Each half has its own phase." },
  unsplittable: { staysBecause: "It records this shard's size." },
  identity: { staysBecause: "It says which shard this is." },
  schema_version: { staysBecause: "Each object migrates by itself." },
} as const satisfies Record<string, TableRow | OwnTable>;

type Tables = typeof TABLES;

/** The tables whose rows in the registry have these values. */
export type TablesWith<Columns extends Partial<TableRow>> = {
  [Name in keyof Tables]: Tables[Name] extends Columns ? Name : never;
}[keyof Tables];

export type SplitTable = TablesWith<{ split: SplitFate }>;

function tablesWith<Column extends "split" | "delete", const Value extends TableRow[Column]>(
  column: Column,
  ...values: Value[]
) {
  const rows: [string, Partial<TableRow & OwnTable>][] = Object.entries(TABLES);
  const matching = rows.filter(([, row]) => values.some((value) => value === row[column]));
  return matching.map(([name]) => name as TablesWith<Partial<TableRow> & Record<Column, Value>>);
}

export const SPLIT_TABLES = tablesWith(
  "split",
  "all",
  "bySlot",
  "withParent",
  "withFile",
  "withInode",
);

export const TABLES_BY_SPLIT = {
  all: tablesWith("split", "all"),
  bySlot: tablesWith("split", "bySlot"),
  withParent: tablesWith("split", "withParent"),
  withFile: tablesWith("split", "withFile"),
  withInode: tablesWith("split", "withInode"),
} satisfies Record<SplitFate, SplitTable[]>;

/** A split goes through these one after another. The rows of the others follow their inodes. */
export const SCANNED_TABLES = tablesWith("split", "all", "bySlot", "withParent");

export const DELETED_WITH_FILE = tablesWith("delete", "withFile", "withInode");
export const DELETED_WITH_DIRECTORY = tablesWith("delete", "withInode");

/** Takes lists of rows by table. A shard that runs a newer release may send some of a new table. */
export function hasRowsOfUnknownTable(rows: object): boolean {
  const isUnknown = ([table, some]: [string, unknown]) =>
    Array.isArray(some) && some.length > 0 && !Object.hasOwn(TABLES, table);
  return Object.entries(rows).some(isUnknown);
}
