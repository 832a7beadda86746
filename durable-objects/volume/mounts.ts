import { LIMITS } from "../../protocol/model/limits.ts";
import { startsWith } from "../../protocol/model/path.ts";
import type { Database } from "../platform/database.ts";

export interface MountRecord {
  index: number;
  keys: string[];
  /** One that has been unmounted keeps its index, and its object may still have chunks to reclaim. */
  isLive: boolean;
}

/** The mounts that a volume has had. */
export class Mounts {
  readonly #db: Database;

  constructor(db: Database) {
    this.#db = db;
  }

  all(): MountRecord[] {
    const rows = this.#db.all<{ id: number; path: string; live: number }>("SELECT * FROM mounts");
    return rows.map(({ id, path, live }) => ({
      index: id,
      keys: path.split("/"),
      isLive: live === 1,
    }));
  }

  /** The live one at this path, which is added if there is none. Or else why there can be none. */
  findOrAdd(keys: string[]): MountRecord | "nested" | "tooMany" {
    const all = this.all();
    const live = all.filter(({ isLive }) => isLive);
    const related = live.find((it) => startsWith(it.keys, keys) || startsWith(keys, it.keys));
    if (related) return related.keys.length === keys.length ? related : "nested";
    if (live.length >= LIMITS.mountsPerVolume || all.length >= LIMITS.mountsEver) return "tooMany";
    this.#db.run(
      "INSERT INTO mounts (id, path, live) VALUES (?, ?, 1)",
      all.length,
      keys.join("/"),
    );
    return { index: all.length, keys, isLive: true };
  }

  end(index: number): void {
    this.#db.run("UPDATE mounts SET live = 0 WHERE id = ?", index);
  }

  forgetAll(): void {
    this.#db.run("DELETE FROM mounts");
  }
}
