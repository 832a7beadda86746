import type { WatchCallback } from "unstorage";
import { inParallel } from "../../concurrency/task-group.ts";
import { isCode } from "../../node-api/error-codes.ts";
import type { Stats } from "../../node-api/stats.ts";
import type { WatchEvent, Watcher } from "../../watch/watch.ts";
import { CALLS_AT_ONCE, type ItemTree, orNull, parentOf } from "./item-tree.ts";

/**
 * Turns a volume's events into unstorage's. A volume reports a whole folder's move or removal as
 * one event, and unstorage wants one for each item, so this remembers which items there are.
 */
export class ItemWatch {
  readonly #tree: ItemTree;
  readonly #callback: WatchCallback;
  readonly #onError: (error: unknown) => void;
  /** The version of each item that was last reported, if any. Names are in normal form C, as events' are. */
  readonly #items = new Map<string, string | undefined>();
  /** The folders that have held an item. Only their events need a search of `#items`. */
  readonly #folders = new Set([""]);
  #watcher: Watcher | undefined;
  #hasEnded = false;

  constructor(tree: ItemTree, callback: WatchCallback, onError: (error: unknown) => void) {
    this.#tree = tree;
    this.#callback = callback;
    this.#onError = onError;
  }

  /** Resolves once no later change can be missed. */
  async start(): Promise<void> {
    const { fs, base } = this.#tree;
    if (!(await orNull(fs.stat(base)))) await fs.mkdir(base, { recursive: true });
    // An RPC stub gives a promise of a watcher, and that has only `next` to iterate by.
    const watcher = await fs.watch(base, { recursive: true });
    this.#watcher = watcher;
    if (this.#hasEnded) return this.end();
    try {
      await watcher.ready;
      for (const name of await this.#list("")) this.#remember(name, undefined);
    } catch (error) {
      await this.end();
      throw error;
    }
    this.#follow(watcher).catch((error: unknown) => this.#report(error));
  }

  async end(): Promise<void> {
    this.#hasEnded = true;
    await this.#watcher?.return();
  }

  async #follow(watcher: Watcher): Promise<void> {
    for (let next = await watcher.next(); !next.done; next = await watcher.next()) {
      // A volume's watch waits out any outage, so the look that follows an event does too.
      for (let isDue = true; isDue && !this.#hasEnded; ) {
        isDue = false;
        await this.#take(next.value).catch((error: unknown) => {
          isDue = isCode(error, "ETIMEDOUT");
          if (!isDue) this.#report(error);
        });
      }
    }
  }

  async #take({ eventType, filename, isSelf }: WatchEvent): Promise<void> {
    const name = isSelf ? "" : (filename ?? "");
    if (this.#tree.isIgnored(name)) return;
    const isFolder = name === "" || (await this.#check(name));
    if (eventType === "change") return;

    const present = new Set(isFolder ? await this.#list(name) : []);
    if (this.#folders.has(name)) {
      for (const item of this.#items.keys()) {
        if ((name === "" || item.startsWith(`${name}/`)) && !present.has(item)) this.#forget(item);
      }
      if (!isFolder) this.#folders.delete(name);
    }
    await inParallel(present, CALLS_AT_ONCE, async (item) => void (await this.#check(item)));
  }

  /** Reports what has become of one name, and tells whether it is a directory. */
  async #check(name: string): Promise<boolean> {
    const stats = await orNull(this.#tree.fs.lstat(this.#tree.pathOf(name)));
    const isFolder = stats !== null && stats.type === "directory";
    if (!stats || isFolder) {
      this.#forget(name);
    } else if (this.#items.get(name) !== versionOf(stats)) {
      this.#remember(name, versionOf(stats));
      this.#emit("update", name);
    }
    return isFolder;
  }

  async #list(folder: string): Promise<string[]> {
    return (await this.#tree.list(folder)).map((name) => name.normalize());
  }

  #remember(name: string, version: string | undefined): void {
    this.#items.set(name, version);
    for (let at = parentOf(name); at !== ""; at = parentOf(at)) this.#folders.add(at);
  }

  #forget(name: string): void {
    if (this.#items.delete(name)) this.#emit("remove", name);
  }

  /** A listener that throws does not end the watch. */
  #emit(...event: Parameters<WatchCallback>): void {
    if (this.#hasEnded) return;
    (async () => this.#callback(...event))().catch(this.#onError);
  }

  /** Closing the client is an ordinary way for a watch to end. */
  #report(error: unknown): void {
    if (!this.#hasEnded && !isCode(error, "EBADF")) this.#onError(error);
  }
}

function versionOf({ ino, etag, mtimeMs }: Stats): string {
  return `${ino} ${etag} ${mtimeMs}`;
}
