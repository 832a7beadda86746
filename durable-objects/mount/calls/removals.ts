import { startsWith } from "../../../protocol/model/path.ts";
import { type Runtime, sleep } from "../../../protocol/model/runtime.ts";
import type { AlarmTask } from "../../platform/alarm-tasks.ts";
import type { Database, TransactionListener } from "../../platform/database.ts";
import type { KeptDirectories } from "../state/kept.ts";
import { join, keysOf, split } from "../state/paths.ts";
import type { MountTree } from "../state/tree.ts";

const ENTRIES_PER_TURN = 250;
const TURNS_PER_ALARM = 40;
const PAGE_ENTRIES = 50;

interface Deps {
  db: Database;
  runtime: Runtime;
  tree: Pick<MountTree, "directoryAt" | "entryAt" | "hasEntries" | "firstEntries" | "remove">;
  kept: Pick<KeptDirectories, "add">;
}

/**
 * Recursive removes that have been decided. A bucket loses its files one by one, so each gets a
 * dirty mark, which takes many turns for a large tree. Nothing can refuse a remove from here on, a
 * crash does not end it, and other calls wait for it, so it seems to happen at one instant.
 */
export class Removals implements AlarmTask, TransactionListener {
  readonly #deps: Deps;
  #paths: string[] = [];
  #waiters: (() => void)[] = [];

  constructor(deps: Deps) {
    this.#deps = deps;
    this.#load();
    deps.db.addListener(this);
  }

  get isIdle(): boolean {
    return this.#paths.length === 0;
  }

  /** Runs in the transaction that answers the call. A small tree is gone when it returns. */
  begin(path: string): void {
    const { db, runtime, kept } = this.#deps;
    kept.add(split(path).directory);
    if (this.#advance(path)) return;
    db.run("INSERT OR IGNORE INTO removals (path) VALUES (?)", path);
    this.#paths.push(path);
    db.wakeAt(runtime.now());
  }

  /** Whether a remove holds up a call on this path. A call that only reads may go on above one. */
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
    const { db, runtime } = this.#deps;
    for (let turn = 0; turn < TURNS_PER_ALARM; turn++) {
      const [path] = this.#paths;
      if (path === undefined) return;
      db.transact(() => this.#advance(path) && this.end(path));
      await sleep(runtime, 0);
    }
  }

  nextDue(): number | undefined {
    return this.isIdle ? undefined : this.#deps.runtime.now();
  }

  /** Ends one remove, or at an unmount all of them. */
  end(path?: string): void {
    for (const each of path === undefined ? this.#paths : [path]) {
      this.#deps.db.run("DELETE FROM removals WHERE path = ?", each);
      this.#paths = this.#paths.filter((it) => it !== each);
    }
    for (const resume of this.#waiters.splice(0)) resume();
  }

  afterRollback(): void {
    this.#load();
  }

  #load(): void {
    const rows = this.#deps.db.all<{ path: string }>("SELECT path FROM removals");
    this.#paths = rows.map(({ path }) => path);
  }

  /** Does one turn's work, and says whether the directory is gone. */
  #advance(path: string): boolean {
    this.#removeSome(path, ENTRIES_PER_TURN, true);
    return !this.#deps.tree.directoryAt(path);
  }

  /** Removes from the bottom up, and gives what is left of `budget`. */
  #removeSome(path: string, budget: number, isTop = false): number {
    const { tree } = this.#deps;
    const entry = tree.entryAt(path);
    if (!entry) return budget;
    let left = budget;
    while (entry.kind === "directory" && tree.hasEntries(entry.ino)) {
      for (const { key } of tree.firstEntries(entry.ino, PAGE_ENTRIES)) {
        left = this.#removeSome(join(path, key), left);
        if (left === 0) return 0;
      }
    }
    tree.remove(path, entry, isTop);
    return left - 1;
  }
}
