// @ts-nocheck: Tests are not type-checked, but bench/scaling, which is, imports this file.
import { DatabaseSync, type StatementSync } from "node:sqlite";
import { counted, countRows, MAX_ROWS_PER_TURN } from "./rows-read.ts";
import type { World } from "./world.ts";

/** A Durable Object's, which are tighter than SQLite's own. */
const SQL_LIMITS = {
  length: 2_000_000,
  sqlLength: 100_000,
  column: 100,
  variableNumber: 100,
  likePatternLength: 50,
  compoundSelect: 5,
};

const IS_READ = /^\s*(SELECT|PRAGMA|WITH)/;
const countedForms = new Map<string, string>();

/** One object's database and alarm. What has been written but not flushed, a crash undoes. */
export class Disk {
  alarm: number | null = null;
  durableAlarm: number | null = null;
  isDirty = false;
  /** By the object's own statements. */
  rowsRead = 0;
  #turn = { number: -1, rowsBefore: 0 };
  readonly #world: World;
  readonly #whenDirty: () => void;
  readonly #sqlite = new DatabaseSync(":memory:", { limits: SQL_LIMITS });
  readonly #statements = new Map<
    string,
    { statement: StatementSync; isRead: boolean; columns?: string[] }
  >();

  constructor(world: World, whenDirty: () => void) {
    this.#world = world;
    this.#whenDirty = whenDirty;
    // Otherwise each statement in a transaction opens a file for its journal.
    this.#sqlite.exec("PRAGMA temp_store = MEMORY");
    countRows(this.#sqlite, () => this.rowsRead++);
  }

  /** A statement of the object's. A turn that reads too many rows ends the run. */
  exec(sql: string, ...values: unknown[]) {
    const { turn, current } = this.#world;
    if (this.#turn.number !== turn) this.#turn = { number: turn, rowsBefore: this.rowsRead };
    if (!countedForms.has(sql)) countedForms.set(sql, counted(sql));
    const rows = this.query(countedForms.get(sql), ...values);
    if (this.rowsRead - this.#turn.rowsBefore > MAX_ROWS_PER_TURN) {
      this.#world.fail(`${current?.name} reads without bound, in one turn, by: ${sql}`);
    }
    return rows;
  }

  get sizeBytes(): number {
    return 4096 * this.query("PRAGMA page_count")[0].page_count;
  }

  query(sql: string, ...values: unknown[]) {
    try {
      const known = this.#statements.get(sql);
      if (!(known?.isRead ?? IS_READ.test(sql))) this.#touch();
      if (!known && sql.includes(";")) return void this.#sqlite.exec(sql);
      const prepared = known ?? this.#prepare(sql);
      const { statement, isRead } = prepared;
      const rows = statement.all(...values);
      if (!isRead || rows.length === 0) return rows;
      // Node takes several times as long to make the objects itself.
      prepared.columns ??= statement.columns().map(({ name }) => name);
      const { columns } = prepared;
      return rows.map((cells) => {
        const row = {};
        for (let at = 0; at < cells.length; at++) {
          row[columns[at]] = cells[at] instanceof Uint8Array ? cells[at].buffer : cells[at];
        }
        return row;
      });
    } catch (error) {
      this.#world.fail(new Error(`${error.message}, in: ${sql}`, { cause: error }));
      throw error;
    }
  }

  transact<T>(work: () => T): T {
    this.query("SAVEPOINT work");
    try {
      return work();
    } catch (error) {
      this.query("ROLLBACK TO work");
      throw error;
    } finally {
      this.query("RELEASE work");
    }
  }

  setAlarm(time: number | null): void {
    this.#touch();
    this.alarm = time;
  }

  deleteAll(): void {
    const tables = this.query("SELECT name FROM sqlite_master WHERE type = 'table'");
    for (const { name } of tables) this.query(`DROP TABLE ${name}`);
  }

  flush(): void {
    this.durableAlarm = this.alarm;
    this.#end("COMMIT");
  }

  loseUnflushed(): void {
    this.alarm = this.durableAlarm;
    this.#end("ROLLBACK");
  }

  close(): void {
    this.#sqlite.close();
  }

  #prepare(sql: string) {
    const statement = this.#sqlite.prepare(sql);
    statement.setReturnArrays(true);
    this.#statements.set(sql, { statement, isRead: IS_READ.test(sql) });
    return this.#statements.get(sql);
  }

  #touch(): void {
    if (this.isDirty) return;
    this.isDirty = true;
    this.#sqlite.exec("BEGIN");
    this.#whenDirty();
  }

  #end(how: string): void {
    if (this.isDirty) this.#sqlite.exec(how);
    this.isDirty = false;
  }
}
