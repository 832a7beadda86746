import type { Entry } from "../../../protocol/format/inode.ts";
import { invariant } from "../../../protocol/model/invariant.ts";
import type { InodeRows } from "../../plans/inode-rows.ts";
import { busy, EarlyReply } from "../../rpc/early-reply.ts";
import type { CompactionQueue } from "../contents/compaction-queue.ts";
import type { PathLocks } from "../locks/path-locks.ts";
import type { Capacity } from "../rows/capacity.ts";
import { ARRIVING, type Entries } from "../rows/entries.ts";
import type { Extents } from "../rows/extents.ts";
import { hasRowsOfUnknownTable, type TablesWith } from "../rows/tables.ts";
import type { Xattrs } from "../rows/xattrs.ts";

/** The tables besides `entries` whose rows go along when a file is renamed to another shard. */
type TravellingTable = TablesWith<{ move: "travels" }>;

interface Deps {
  capacity: Capacity;
  compactions: Pick<CompactionQueue, "has">;
  locks: Pick<PathLocks, "turnAway">;
  entries: Pick<Entries, "byIno" | "require" | "insert" | "delete" | "deleteLeftOver">;
  extents: Pick<Extents, "overlapping" | "insert">;
  xattrs: Pick<Xattrs, "all" | "insert">;
}

/**
 * Takes an entry's rows to another shard, for a rename. The old shard packs them when the path is
 * claimed, and the new one stores them under `ARRIVING`, where no path leads, before it votes. No
 * chunk is copied.
 */
export class InodeTransfer {
  readonly #deps: Deps;

  constructor(deps: Deps) {
    this.#deps = deps;
  }

  /** A directory has only its entry to move. Its other rows stay with its slot. */
  pack(entry: Entry): InodeRows {
    const { extents, xattrs, compactions } = this.#deps;
    const isFile = entry.kind !== "directory";
    const rows: Pick<InodeRows, TravellingTable> = {
      extents: isFile ? extents.overlapping(entry.ino) : [],
      xattrs: isFile ? xattrs.all(entry.ino) : [],
    };
    return { entry, ...rows, awaitsR2: entry.backlog > 0 && compactions.has(entry.ino) };
  }

  receive(rows: InodeRows): void {
    const { capacity, locks, entries, extents, xattrs } = this.#deps;
    const { ino } = rows.entry;
    if (entries.byIno(ino))
      throw new EarlyReply(locks.turnAway("an earlier rename of it is still ending"));
    // The deploy that brought a new table will reach this shard too, so the caller should try again.
    if (hasRowsOfUnknownTable(rows))
      throw new EarlyReply(busy("the file has rows that this shard cannot store yet"));
    capacity.requireRoom();
    entries.deleteLeftOver(ino);
    entries.insert({ ...rows.entry, parent: ARRIVING, key: String(ino) });
    const inserts: Record<TravellingTable, () => void> = {
      extents() {
        for (const extent of rows.extents) extents.insert(ino, extent);
      },
      xattrs() {
        for (const xattr of rows.xattrs) xattrs.insert(ino, xattr);
      },
    };
    for (const insert of Object.values(inserts)) insert();
  }

  /** Undoes `receive`, when the rename is aborted. */
  discard(ino: number): void {
    const { entries } = this.#deps;
    const entry = entries.require(ino);
    invariant(entry.parent === ARRIVING, "only an entry that never got its name is discarded");
    entries.delete(entry);
  }
}
