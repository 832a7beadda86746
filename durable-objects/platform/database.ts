import { type Bytes, NO_BYTES } from "../../protocol/model/bytes.ts";
import { type Runtime, systemRuntime } from "../../protocol/model/runtime.ts";
import { Alarm } from "./alarm.ts";

export type SqlValue = string | number | Uint8Array | null;

/** The part of a Durable Object's storage that the logic uses. */
export interface Storage {
  readonly sql: {
    exec(query: string, ...values: SqlValue[]): { toArray(): unknown[] };
    readonly databaseSize: number;
  };
  transactionSync<T>(work: () => T): T;
  setAlarm(time: number): Promise<void>;
}

/** Keeps something in memory that follows from rows, and so has to hear how each transaction ends. */
export interface TransactionListener {
  beforeCommit?(): void;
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
  #deferred: (() => void) | undefined;

  constructor(storage: Storage, alarm: number | null, runtime: Runtime = systemRuntime) {
    this.#storage = storage;
    this.#alarm = new Alarm(storage, alarm, runtime);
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
    this.flush();
    this.runWithoutFlush(query, ...values);
  }

  /** Runs a write without first running the deferred ones. It must not depend on them. */
  runWithoutFlush(query: string, ...values: SqlValue[]): void {
    this.#wrote = true;
    this.#exec(query, values);
  }

  /** Puts some writes off until just before the next `run`. See the shard's `NewFiles`. */
  defer(writes: (() => void) | undefined): void {
    this.#deferred = writes;
  }

  /** Runs the deferred writes now. */
  flush(): void {
    const deferred = this.#deferred;
    this.#deferred = undefined;
    if (deferred) this.transact(deferred);
  }

  /** Runs `work` atomically. Inside another transaction it simply becomes part of that one. */
  transact<T>(work: () => T): T {
    if (this.#inTransaction) return work();
    this.#inTransaction = true;
    this.#wrote = false;
    try {
      return this.#storage.transactionSync(() => {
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
