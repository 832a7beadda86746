import type { Entry } from "../../../protocol/format/inode.ts";
import { invariant } from "../../../protocol/model/invariant.ts";
import { LIMITS } from "../../../protocol/model/limits.ts";
import type { InodeRows } from "../../plans/inode-rows.ts";
import { busy, EarlyReply } from "../../rpc/early-reply.ts";
import type { CompactionQueue } from "../contents/compaction-queue.ts";
import type { PathLocks } from "../locks/path-locks.ts";
import type { Capacity } from "../rows/capacity.ts";
import { ARRIVING, type Entries } from "../rows/entries.ts";
import type { Extents } from "../rows/extents.ts";
import type { SplitPhase } from "../rows/split-phase.ts";
import { hasRowsOfUnknownTable, type TablesWith } from "../rows/tables.ts";
import type { Xattrs } from "../rows/xattrs.ts";

/** The tables besides `entries` whose rows go along when a file is renamed to another shard. */
type TravellingTable = TablesWith<{ move: "travels" }>;

/** A shard sees only its own share of what a commit moves. */
const HURRIED_BYTES = LIMITS.transactionMovedBytes / 16;

interface Deps {
  capacity: Capacity;
  split: Pick<SplitPhase, "isPaused">;
  compactions: Pick<CompactionQueue, "has" | "request">;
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

  /**
   * Ends the wait of the files that are due in R2, if they are so many that the commit may be told to
   * come back when they are there.
   */
  hurry(moving: readonly InodeRows[]): void {
    const waiting = moving.filter(({ awaitsR2 }) => awaitsR2);
    const bytes = waiting.reduce((sum, { entry }) => sum + entry.backlog, 0);
    if (bytes <= HURRIED_BYTES || this.#deps.split.isPaused) return;
    for (const { entry } of waiting) this.#deps.compactions.request(entry.ino);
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
