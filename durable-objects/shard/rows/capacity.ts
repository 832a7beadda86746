import { FsError } from "../../../protocol/model/errors.ts";
import type { Database } from "../../platform/database.ts";

/**
 * How full the shard's database is. Whatever makes it grow asks first; reads and removals never do.
 */
export class Capacity {
  readonly #db: Pick<Database, "sizeBytes">;
  readonly #index: number;
  readonly #fullBytes: number;

  constructor(db: Pick<Database, "sizeBytes">, index: number, fullBytes: number) {
    this.#db = db;
    this.#index = index;
    this.#fullBytes = fullBytes;
  }

  get isHalfFull(): boolean {
    return this.#db.sizeBytes >= this.#fullBytes / 2;
  }

  requireRoom(): void {
    if (this.#db.sizeBytes < this.#fullBytes) return;
    throw new FsError("ENOSPC", `shard ${this.#index} of this volume is full`);
  }
}
