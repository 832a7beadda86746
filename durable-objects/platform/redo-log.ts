/**
 * The redo log lets the bookkeeping of a whole frame cost one written row. Receipts, totals and the
 * like change with nearly every call, and are soon changed again. So their new values go into a row
 * of the table `redo`, and reach their own tables only if they still hold when that row is reused.
 *
 * A row is written in the same turn as the changes that it belongs to, and the runtime stores the
 * writes of one turn all together or not at all.
 */
import { invariant } from "../../protocol/model/invariant.ts";
import { KiB, LIMITS, MINUTE } from "../../protocol/model/limits.ts";
import type { Runtime } from "../../protocol/model/runtime.ts";
import type { AlarmTask } from "./alarm-tasks.ts";
import type { Database, TransactionListener } from "./database.ts";

/** An object reads the whole log when it wakes, and keeps its values in memory. */
const MAX_ROWS = 128;
const MAX_LENGTH = 512 * KiB;
/** A row is closed at this length, so that the largest record still fits the next. */
const ROW_LENGTH = 24 * KiB;
/** The log is emptied after this long without a write. Its receipts have expired by then. */
const IDLE_MS = LIMITS.retryWindowMs + LIMITS.clockSkewMs;

type Key = string | number;

/** The latest values of one table's rows, as far as the log has them. They must not be changed. */
export interface LoggedTable<RowKey extends Key, Value> {
  /** Gives nothing if the table itself has to be asked. */
  get(key: RowKey): Value | undefined;
  entries(): [RowKey, Value][];
  set(key: RowKey, value: Value): void;
  /** As `set`, but it waits for the next row that is written anyway, so a crash can lose it. */
  setLazily(key: RowKey, value: Value): void;
}

interface Table {
  name: string;
  latest: Map<Key, LogRecord>;
  store?: (key: never, value: never) => void;
}

interface LogRecord {
  table: Table;
  key: Key;
  value: unknown;
}

interface Row {
  id: number;
  records: LogRecord[];
  length: number;
}

export class RedoLog implements AlarmTask, TransactionListener {
  readonly #db: Database;
  readonly #runtime: Runtime;
  readonly #tables = new Map<string, Table>();
  /** Oldest first. */
  readonly #rows: Row[] = [];
  #length = 0;
  #seq = 0;
  #writtenAt = 0;
  #unwritten: LogRecord[] = [];
  #mustWrite = false;
  /** What the running transaction has set, each with the record that it replaced. */
  #undo: [LogRecord, LogRecord | undefined][] = [];
  #isBatching = false;
  #isBypassed = () => false;

  constructor(db: Database, runtime: Runtime) {
    this.#db = db;
    this.#runtime = runtime;
    db.addListener(this);
    this.#replay();
  }

  /** `name` is part of the stored format. `store` writes a value to the table itself. */
  table<RowKey extends Key, Value>(
    name: string,
    store: (key: RowKey, value: Value) => void,
  ): LoggedTable<RowKey, Value> {
    const table = this.#tableNamed(name);
    table.store = store;
    return {
      get: (key) => table.latest.get(key)?.value as Value | undefined,
      entries: () => [...table.latest].map(([key, { value }]) => [key as RowKey, value as Value]),
      set: (key, value) => this.#set({ table, key, value }, true),
      setLazily: (key, value) => this.#set({ table, key, value }, false),
    };
  }

  /** While this holds, each transaction ends with the log empty, so the tables say everything. */
  bypassWhile(condition: () => boolean): void {
    this.#isBypassed = condition;
  }

  /**
   * Runs `work`, whose transactions then share a row. A message that relies on that row must not be
   * sent before this returns, or the runtime would not hold it back until the row is stored.
   */
  batch<T>(work: () => T): T {
    if (this.#isBatching) return work();
    this.#isBatching = true;
    try {
      return work();
    } finally {
      this.#isBatching = false;
      this.#writeIfDue();
    }
  }

  /** Writes what was set lazily. */
  flush(): void {
    this.#mustWrite ||= this.#unwritten.length > 0;
    this.#writeIfDue();
  }

  afterCommit(): void {
    for (const [, replaced] of this.#undo) if (replaced) replaced.value = undefined;
    this.#undo = [];
    this.#writeIfDue();
  }

  afterRollback(): void {
    for (const [{ table, key }, replaced] of this.#undo.reverse()) {
      if (replaced) table.latest.set(key, replaced);
      else table.latest.delete(key);
    }
    this.#undo = [];
  }

  sweep(): void {
    const isIdle = this.#runtime.now() >= this.#writtenAt + IDLE_MS;
    if (isIdle) this.#db.completeTurn(() => this.#checkpoint());
  }

  /** It is rounded up, so that it shares an alarm with the rows that expire then. */
  nextDue(): number | undefined {
    if (this.#rows.length === 0) return undefined;
    return Math.ceil((this.#writtenAt + IDLE_MS) / MINUTE) * MINUTE;
  }

  #set(record: LogRecord, mustWrite: boolean): void {
    const { latest } = record.table;
    this.#undo.push([record, latest.get(record.key)]);
    latest.set(record.key, record);
    this.#unwritten.push(record);
    this.#mustWrite ||= mustWrite;
    if (this.#db.isInTransaction) this.#db.noteWrite();
    else this.afterCommit();
  }

  #writeIfDue(): void {
    if (this.#isBypassed()) this.#db.completeTurn(() => this.#checkpoint());
    else if (this.#mustWrite && !this.#isBatching) this.#db.completeTurn(() => this.#write());
  }

  #write(): void {
    let records: LogRecord[] = [];
    let json = "";
    for (const record of this.#takeUnwritten()) {
      const item = JSON.stringify([record.table.name, record.key, record.value]);
      if (json && json.length + item.length > ROW_LENGTH) {
        this.#append(records, json);
        [records, json] = [[], ""];
      }
      records.push(record);
      json += json ? `,${item}` : item;
    }
    if (json) this.#append(records, json);
  }

  /** Overwrites the oldest row if the log is full, since a delete is billed as a write too. */
  #append(records: LogRecord[], json: string): void {
    const isFull = () => this.#rows.length >= MAX_ROWS || this.#length + json.length > MAX_LENGTH;
    let reused: number | undefined;
    for (let oldest = this.#rows[0]; oldest && isFull(); oldest = this.#rows[0]) {
      if (reused !== undefined) this.#db.run("DELETE FROM redo WHERE id = ?", reused);
      this.#rows.shift();
      this.#length -= oldest.length;
      this.#store(oldest.records);
      reused = oldest.id;
    }
    const id = reused ?? this.#seq + 1;
    this.#writtenAt = this.#runtime.now();
    this.#db.run(
      "INSERT OR REPLACE INTO redo (id, seq, written, records) VALUES (?, ?, ?, ?)",
      ...[id, ++this.#seq, this.#writtenAt, `[${json}]`],
    );
    this.#rows.push({ id, records, length: json.length });
    this.#length += json.length;
    this.#db.wakeAt(this.nextDue());
  }

  /** Brings every table up to date, and empties the log. */
  #checkpoint(): void {
    const rows = this.#rows.splice(0);
    for (const { records } of rows) this.#store(records);
    this.#store(this.#takeUnwritten());
    if (rows.length > 0) this.#db.run("DELETE FROM redo");
    this.#length = 0;
  }

  #takeUnwritten(): LogRecord[] {
    const records = this.#unwritten.filter(isLatest);
    this.#unwritten = [];
    this.#mustWrite = false;
    return records;
  }

  #store(records: readonly LogRecord[]): void {
    for (const { table, key, value } of records.filter(isLatest)) {
      invariant(table.store, "every table in the redo log is known");
      table.store(key as never, value as never);
      table.latest.delete(key);
    }
  }

  #replay(): void {
    type Stored = { id: number; seq: number; written: number; records: string };
    const stored = this.#db.all<Stored>("SELECT * FROM redo").sort((a, b) => a.seq - b.seq);
    for (const { id, seq, written, records: json } of stored) {
      const records = (JSON.parse(json) as [string, Key, unknown][]).map(([name, key, value]) => {
        const record = { table: this.#tableNamed(name), key, value };
        const replaced = record.table.latest.get(key);
        if (replaced) replaced.value = undefined;
        record.table.latest.set(key, record);
        return record;
      });
      this.#rows.push({ id, records, length: json.length });
      this.#length += json.length;
      this.#seq = seq;
      this.#writtenAt = written;
    }
  }

  #tableNamed(name: string): Table {
    const table = this.#tables.get(name) ?? { name, latest: new Map() };
    this.#tables.set(name, table);
    return table;
  }
}

function isLatest(record: LogRecord): boolean {
  return record.table.latest.get(record.key) === record;
}
