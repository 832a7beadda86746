import type { Entry } from "../../../protocol/format/inode.ts";
import { mountSlot } from "../../../protocol/format/slots.ts";
import { startsWith } from "../../../protocol/model/path.ts";
import { sleep } from "../../../protocol/model/runtime.ts";
import type { AlarmTask } from "../../platform/alarm-tasks.ts";
import { join, keysOf, split } from "../state/paths.ts";
import type { MountContext } from "../wiring.ts";
import { keep, noteRemoved } from "../write-back/dirty-marks.ts";

const ENTRIES_PER_TURN = 250;
const TURNS_PER_ALARM = 40;
const PAGE_ENTRIES = 50;

/**
 * Recursive removes that have been decided. A bucket loses its files one by one, so each gets a
 * dirty row, which takes many turns for a large tree. Nothing can refuse a remove from here on, a
 * crash does not end it, and other calls wait for it, so it seems to happen at one instant.
 */
export class Removals implements AlarmTask {
  readonly #mount: MountContext;
  #paths: string[] = [];
  #waiters: (() => void)[] = [];

  constructor(mount: MountContext) {
    this.#mount = mount;
    this.afterRollback();
    mount.db.addListener(this);
  }

  get isIdle(): boolean {
    return this.#paths.length === 0;
  }

  /** Runs in the transaction that answers the call. A small tree is gone when it returns. */
  begin(path: string): void {
    const { db, runtime } = this.#mount;
    keep(this.#mount, split(path).directory);
    if (this.#advance(path)) return;
    db.run("INSERT OR IGNORE INTO removals (path) VALUES (?)", path);
    this.#paths.push(path);
    db.wakeAt(runtime.now());
  }

  /** Whether one holds up a call on this path. A call that only reads may pass above one. */
  isInTheWay(path: string, isChange: boolean): boolean {
    const keys = keysOf(path);
    return this.#paths
      .map(keysOf)
      .some((top) => startsWith(keys, top) || (isChange && startsWith(top, keys)));
  }

  whenOneEnds(): Promise<void> {
    return new Promise((resolve) => this.#waiters.push(resolve));
  }

  async sweep(): Promise<void> {
    const { db, runtime } = this.#mount;
    for (let turn = 0; turn < TURNS_PER_ALARM; turn++) {
      const [path] = this.#paths;
      if (path === undefined) return;
      db.transact(() => this.#advance(path) && this.end(path));
      await sleep(runtime, 0);
    }
  }

  nextDue(): number | undefined {
    return this.isIdle ? undefined : this.#mount.runtime.now();
  }

  /** Ends one, or at an unmount all. */
  end(path?: string): void {
    for (const each of path === undefined ? this.#paths : [path]) {
      this.#mount.db.run("DELETE FROM removals WHERE path = ?", each);
      this.#paths = this.#paths.filter((it) => it !== each);
    }
    for (const resume of this.#waiters.splice(0)) resume();
  }

  afterRollback(): void {
    const rows = this.#mount.db.all<{ path: string }>("SELECT path FROM removals");
    this.#paths = rows.map(({ path }) => path);
  }

  /** Does one turn's work, and says whether the directory is gone. */
  #advance(path: string): boolean {
    const { tree, store } = this.#mount;
    const parent = tree.entryAt(path)?.parent;
    this.#removeSome(path, ENTRIES_PER_TURN);
    if (tree.entryAt(path)) return false;
    if (parent) store.skeleton.touch(parent);
    tree.uncover(path);
    return true;
  }

  /** Removes from the bottom up, and gives what is left of `budget`. */
  #removeSome(path: string, budget: number): number {
    const { tree, store } = this.#mount;
    const entry = tree.entryAt(path);
    if (!entry) return budget;
    let left = budget;
    while (entry.kind === "directory" && store.entries.anyIn(entry.ino)) {
      for (const { key } of store.entries.page(entry.ino, "", PAGE_ENTRIES)) {
        left = this.#removeSome(join(path, key), left);
        if (left === 0) return 0;
      }
    }
    this.#remove(path, entry);
    return left - 1;
  }

  #remove(path: string, entry: Entry): void {
    const mount = this.#mount;
    const { store, tree, index } = mount;
    const keys = [...mount.keys, ...keysOf(path)];
    store.reservations.vacate(keys);
    tree.remove(entry);
    store.changed(keys, "name", mountSlot(index));
    noteRemoved(mount, path, entry);
  }
}
