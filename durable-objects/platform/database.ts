import { type Bytes, NO_BYTES } from "../../protocol/model/bytes.ts";
import { messageOf } from "../../protocol/model/errors.ts";
import { systemRuntime } from "../../protocol/model/runtime.ts";
import { Alarm } from "./alarm.ts";

export type SqlValue = string | number | Uint8Array | null;

interface Cursor {
  toArray(): unknown[];
  raw(): Iterable<unknown>;
}

/** The part of a Durable Object's storage that the logic uses. */
export interface Storage {
  readonly sql: {
    exec(query: string, ...values: SqlValue[]): Cursor;
    readonly databaseSize: number;
  };
  transactionSync<T>(work: () => T): T;
  setAlarm(time: number): Promise<void>;
}

/** Keeps something in memory that follows from rows, and so has to hear how each transaction ends. */
export interface TransactionListener {
  beforeCommit?(): void;
  afterCommit?(): void;
  afterRollback(): void;
}

/**
 * An object's SQLite database and its alarm. Statements are synchronous, and the runtime holds back
 * every reply until what was written before it is durable.
 */
export class Database {
  /** The object has been retired. Work that was under way ends at its next statement. */
  isClosed = false;
  readonly #storage: Storage;
  readonly #alarm: Alarm;
  readonly #listeners: TransactionListener[] = [];
  #inTransaction = false;
  #wrote = false;
  #sizeBytes: number | undefined;
  readonly #abort: ((reason: string) => void) | undefined;

  /** `abort` resets the object, and discards what its turn has written. */
  constructor(storage: Storage, alarm: number | null, abort?: (reason: string) => void) {
    this.#storage = storage;
    this.#alarm = new Alarm(storage, alarm, systemRuntime);
    this.#abort = abort;
  }

  get isInTransaction(): boolean {
    return this.#inTransaction;
  }

  /** It costs a query, so it is read once in a turn. One turn writes too little for that to matter. */
  get sizeBytes(): number {
    if (this.#sizeBytes === undefined) {
      this.#sizeBytes = this.#storage.sql.databaseSize;
      queueMicrotask(() => {
        this.#sizeBytes = undefined;
      });
    }
    return this.#sizeBytes;
  }

  all<Row>(query: string, ...values: SqlValue[]): Row[] {
    return this.#exec(query, values).toArray() as Row[];
  }

  /** Each row as an array of its columns. That is quicker for a row that has many. */
  raw<Columns extends unknown[]>(query: string, ...values: SqlValue[]): Columns[] {
    return [...this.#exec(query, values).raw()] as Columns[];
  }

  first<Row>(query: string, ...values: SqlValue[]): Row | undefined {
    return this.all<Row>(query, ...values)[0];
  }

  /** The only column of the first row. */
  value<Value>(query: string, ...values: SqlValue[]): Value | undefined {
    const row = this.first<Record<string, Value | null>>(query, ...values);
    return (row && Object.values(row)[0]) ?? undefined;
  }

  any(query: string, ...values: SqlValue[]): boolean {
    return this.first(`${query} LIMIT 1`, ...values) !== undefined;
  }

  run(query: string, ...values: SqlValue[]): void {
    this.#wrote = true;
    this.#exec(query, values);
  }

  /** Says that the running transaction has changed something in memory that a rollback must undo. */
  noteWrite(): void {
    this.#wrote = true;
  }

  /** Runs `work` atomically. Inside another transaction it simply becomes part of that one. */
  transact<T>(work: () => T): T {
    if (this.#inTransaction) return work();
    this.#inTransaction = true;
    this.#wrote = false;
    let result: T;
    try {
      result = this.#storage.transactionSync(() => {
        const result = work();
        for (const listener of this.#listeners) listener.beforeCommit?.();
        return result;
      });
    } catch (error) {
      if (this.#wrote) for (const listener of this.#listeners) listener.afterRollback();
      throw error;
    } finally {
      this.#inTransaction = false;
      this.#alarm.save();
    }
    for (const listener of this.#listeners) listener.afterCommit?.();
    return result;
  }

  /**
   * Runs writes without which the earlier ones of this turn must not be stored. If they fail, the
   * object is reset, so that nothing of the turn is kept and no reply to it leaves.
   */
  completeTurn(writes: () => void): void {
    try {
      writes();
    } catch (error) {
      if (!this.isClosed) this.#abort?.(`a turn could not be stored: ${messageOf(error)}`);
      throw error;
    }
  }

  addListener(listener: TransactionListener): void {
    this.#listeners.push(listener);
  }

  /** Makes sure that the alarm rings no later than `time`. It is stored with this turn's writes. */
  wakeAt(time: number | undefined): void {
    if (this.isClosed) return;
    this.#alarm.requestBy(time);
    if (!this.#inTransaction) this.#alarm.save();
  }

  /** Runs the work of the alarm that is ringing. */
  runAlarm(work: () => Promise<void>): Promise<void> {
    return this.#alarm.run(work);
  }

  #exec(query: string, values: SqlValue[]) {
    if (this.isClosed) throw new Error("the volume was deleted");
    return this.#storage.sql.exec(query, ...values);
  }
}

/** SQLite hands blobs back as `ArrayBuffer`s, and may hand back an empty one as null. */
export function bytesOf(column: ArrayBuffer | null): Bytes {
  return column === null ? NO_BYTES : new Uint8Array(column);
}
