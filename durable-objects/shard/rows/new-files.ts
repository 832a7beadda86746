import { type Directory, type Entry, modified } from "../../../protocol/format/inode.ts";
import type { Store } from "../wiring.ts";

type Times = Pick<Directory, "mtime" | "ctime" | "version">;

/** So many rows are read again when the shard wakes. */
const MAX_UNSETTLED = 1000;

/**
 * Lets a create write only its entry. Inodes are numbered in order, so the entries past the stored
 * counter are a log of the latest creates, from which the totals and their directories' times
 * follow. Those are stored before any other write, which could disturb the log.
 */
export class NewFiles {
  readonly #store: Store;
  readonly #times = new Map<number, Times>();
  #count = 0;

  constructor(store: Store) {
    this.#store = store;
    store.db.addListener(this);
  }

  /** Stores a file that was drafted with `totals.nextIno`. */
  add(file: Entry): void {
    const { db, entries, split } = this.#store;
    if (this.#count >= MAX_UNSETTLED) db.flush();
    entries.insertUncounted(file);
    this.#note(file);
    // A split follows the tables.
    if (split.current) db.flush();
  }

  /** What a directory's row does not say yet. */
  timesOf(ino: number): Times | undefined {
    return this.#times.get(ino);
  }

  replay(): void {
    const { db, totals } = this.#store;
    const query = "SELECT ino, parent, size, birthtime FROM entries WHERE ino >= ? AND ino < ?";
    const first = totals.nextIno;
    for (const file of db.all<Entry>(`${query} ORDER BY ino`, first, first + MAX_UNSETTLED)) {
      this.#note(file);
    }
  }

  afterRollback(): void {
    this.#forget();
    this.replay();
  }

  #note({ parent, size, birthtime }: Entry): void {
    const { db, skeleton, totals, trie } = this.#store;
    const directory = skeleton.get(parent);
    // A damaged shard still has to open, for fsck.
    if (directory) {
      const times = modified(directory, birthtime);
      this.#times.set(parent, times);
      trie.setDirectory({ ...directory, ...times });
    }
    totals.countNewFile(size);
    if (this.#count++ === 0) db.defer(() => this.#settle());
  }

  #settle(): void {
    const { db, totals } = this.#store;
    const query = "UPDATE directories SET mtime = ?, ctime = ?, version = ? WHERE ino = ?";
    for (const [ino, { mtime, ctime, version }] of this.#times) {
      db.run(query, mtime, ctime, version, ino);
    }
    totals.save();
    this.#forget();
  }

  #forget(): void {
    this.#times.clear();
    this.#count = 0;
    this.#store.db.defer(undefined);
  }
}
