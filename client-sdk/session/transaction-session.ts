/**
 * The session behind `tx`, for one run of a transaction's function. Its calls go to that run's
 * overlay, and it refuses what cannot be part of a transaction.
 */
import { FsError } from "../../protocol/model/errors.ts";
import type { Runtime } from "../../protocol/model/runtime.ts";
import type { ChunkMover } from "../data/chunk-mover.ts";
import { wrongValue } from "../node-api/arguments.ts";
import { reportAs } from "../node-api/calls.ts";
import type { Router } from "../routing/router.ts";
import { transactionEnded } from "../transaction/attempt.ts";
import { refusedInTransaction } from "../transaction/router.ts";
import { Session } from "./session.ts";

export class TransactionSession extends Session {
  readonly #spent: WeakSet<object>;

  /** `spent` holds the streams and iterators that any run of this transaction has read. */
  constructor(router: Router, chunks: ChunkMover, runtime: Runtime, spent: WeakSet<object>) {
    super(router, chunks, runtime, transactionEnded);
    this.#spent = spent;
  }

  get feeds(): never {
    throw refusedInTransaction();
  }

  /** Refuses a stream or iterator that has been read before, since it would write an empty file. */
  override admitData(data: unknown): void {
    const { next, getReader, read } = Object(data);
    if (!(next || getReader || read)) return;
    if (this.#spent.has(data as object)) {
      throw wrongValue("data", "has been read already: make it inside the transaction's function");
    }
    this.#spent.add(data as object);
  }

  /** A commit is one call with one scope, so no shard could confine a part of it. */
  override sub(): never {
    const advice = "a transaction has no `sub`: begin the transaction on the `sub` instead";
    throw new FsError("ENOTSUP", advice, { syscall: "sub" });
  }

  override transact(): Promise<never> {
    return refuse("transaction");
  }

  override close(): Promise<void> {
    return refuse("close");
  }
}

function refuse(syscall: string): Promise<never> {
  return reportAs({ syscall }, () => Promise.reject(refusedInTransaction()));
}
