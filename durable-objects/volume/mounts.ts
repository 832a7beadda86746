import { LIMITS } from "../../protocol/model/limits.ts";
import { startsWith } from "../../protocol/model/path.ts";
import type { Database } from "../platform/database.ts";

/** It is passed to the Worker by RPC, so its fields never change. */
export interface MountRecord {
  index: number;
  keys: string[];
  /** False once it is unmounted. It keeps its index, and its object may have chunks to reclaim. */
  isLive: boolean;
}

/** The mounts that a volume has had. No index is used twice, and live mounts never nest. */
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

  /**
   * Gives the live mount at this path, adding it if there is none, or else why it cannot be added.
   */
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
