/** `watchFile` and `unwatchFile`, which poll as Node's do. So the file may come and go. */
import { EventEmitter } from "node:events";
import { clearTimeout, setTimeout } from "node:timers";
import type { FileSystem } from "../fs/file-system.ts";
import { toOptions, toPath } from "../node-api/arguments.ts";
import { isCode } from "../node-api/error-codes.ts";
import { resolve } from "../node-api/lexical-paths.ts";
import { isMissing, toCallback, toInt } from "./checks.ts";
import { Stats, statOptions, zeroStats } from "./stats.ts";

interface PollOptions {
  interval?: number;
  persistent?: boolean;
  bigint?: boolean;
}

const DEFAULT_INTERVAL_MS = 5007;

export function fileWatching(fs: FileSystem) {
  const watchers = new Map<string, StatWatcher>();
  const keyOf = (path: unknown) => resolve("/", toPath(path, "filename"));

  return {
    watchFile(path: unknown, ...rest: unknown[]): StatWatcher {
      const [options, listener] = typeof rest[0] === "function" ? [undefined, rest[0]] : rest;
      const [key, onChange] = [keyOf(path), toCallback(listener, "listener")];
      const watcher =
        watchers.get(key) ?? new StatWatcher(fs, key, toOptions(options as PollOptions));
      watchers.set(key, watcher);
      return watcher.on("change", onChange);
    },

    unwatchFile(path: unknown, listener?: unknown): void {
      const key = keyOf(path);
      const watcher = watchers.get(key);
      if (typeof listener === "function") watcher?.off("change", toCallback(listener));
      else watcher?.removeAllListeners("change");
      if (watcher?.listenerCount("change") !== 0) return;
      watchers.delete(key);
      watcher.stop();
    },
  };
}

class StatWatcher extends EventEmitter {
  readonly #look: () => Promise<Stats>;
  readonly #missing: Stats;
  readonly #intervalMs: number;
  #isPersistent: boolean;
  #isStopped = false;
  #timer: NodeJS.Timeout | undefined;
  #last: Stats | undefined;

  constructor(fs: FileSystem, path: string, options: PollOptions) {
    super();
    const { interval = DEFAULT_INTERVAL_MS, persistent = true, bigint = false } = options;
    this.#intervalMs = toInt(interval, "interval", 0, 2 ** 31 - 1);
    this.#isPersistent = persistent;
    this.#missing = zeroStats(bigint);
    this.#look = async () => new Stats(await fs.stat(path, statOptions({ bigint })));
    void this.#poll();
  }

  ref(): this {
    this.#isPersistent = true;
    this.#timer?.ref();
    return this;
  }

  unref(): this {
    this.#isPersistent = false;
    this.#timer?.unref();
    return this;
  }

  stop(): void {
    this.#isStopped = true;
    clearTimeout(this.#timer);
    queueMicrotask(() => this.emit("stop"));
  }

  async #poll(): Promise<void> {
    try {
      this.#report(await this.#look());
    } catch (error) {
      // A server that is out of reach says nothing of the file, and a closed client never will.
      if (isMissing(error)) this.#report(this.#missing);
      else if (isCode(error, "EBADF")) this.stop();
    }
    if (this.#isStopped) return;
    this.#timer = setTimeout(() => this.#poll(), this.#intervalMs);
    if (!this.#isPersistent) this.#timer.unref();
  }

  /** The first look is reported only if the file is missing, as in Node. */
  #report(now: Stats): void {
    const last = this.#last;
    this.#last = now;
    const isNews = last ? differ(last, now) : now === this.#missing;
    if (isNews) queueMicrotask(() => this.emit("change", now, last ?? now));
  }
}

function differ(a: Stats, b: Stats): boolean {
  return (["ino", "etag", "ctimeMs", "mtimeMs"] as const).some((field) => a[field] !== b[field]);
}
