import type { Bytes } from "../../protocol/model/bytes.ts";
import { FsError, hasCode } from "../../protocol/model/errors.ts";
import { brokenLiveFile } from "../../protocol/model/rules.ts";
import { AutoResetEvent } from "../concurrency/auto-reset-event.ts";
import { Download, type DownloadOptions } from "../data/download.ts";
import { fetchLayout, type Layout } from "../data/layout.ts";
import { clientClosed } from "../node-api/calls.ts";
import type { PathOrInode } from "../routing/router.ts";
import type { Session } from "../session/session.ts";
import type { Feed } from "../watch/feed.ts";
import { type Feeds, realPathOf } from "../watch/feeds.ts";

export interface FollowOptions extends DownloadOptions {
  /** Whether to wait for the file to be made, if it is not there. */
  wait: boolean;
  /** Called before each socket is opened. */
  dialing?: (() => void) | undefined;
}

/** Reads a file as its live writer adds to it. It asks for more only as its own reader does. */
export class Follower {
  readonly #session: Session;
  readonly #feeds: Feeds;
  readonly #options: FollowOptions;
  readonly #changed = new AutoResetEvent();
  #watched: { path: string; feed: Feed } | undefined;
  #failure: { error: unknown } | undefined;

  constructor(session: Session, options: FollowOptions) {
    this.#session = session;
    this.#feeds = session.feeds;
    this.#options = options;
  }

  /** Resolves when there is a file. */
  async open(path: string): Promise<AsyncGenerator<Bytes, void>> {
    const { start = 0, wait } = this.#options;
    for (;;) {
      try {
        return this.#parts(await this.#look(path, start));
      } catch (error) {
        if (!wait || !hasCode(error, "ENOENT")) throw error;
        await this.#awaitChange(await realPathOf(this.#session.router, path, true));
      }
    }
  }

  /** Stops following, and ends any wait that is under way. */
  stop(error: unknown = clientClosed()): void {
    this.#failure ??= { error };
    this.#feeds.end(this.#watched?.feed);
    this.#changed.set();
  }

  async *#parts(first: Layout): AsyncGenerator<Bytes, void> {
    const { start = 0, end = Infinity, signal, onProgress } = this.#options;
    const file = { ino: first.stat.ino, slot: first.stat.slot };
    let position = start;
    for (let layout = first; ; layout = await this.#look(file, position)) {
      const { live } = layout;
      if (live?.writer !== first.live?.writer) {
        throw new FsError("ESTALE", "the file was rewritten while it was being followed");
      }
      try {
        const download = new Download(this.#session, layout, { start: position, end, signal });
        for await (const part of download.parts()) {
          position += part.length;
          onProgress?.({ loaded: position - start, total: undefined });
          yield part;
        }
      } catch (error) {
        // The reader was so slow that compaction has moved the bytes, so it fetches the layout
        // again.
        if (live && hasCode(error, "ESTALE")) continue;
        throw error;
      }
      if (!live || live.state === "closed" || position >= end) return;
      if (live.state === "broken") throw brokenLiveFile();
      await this.#awaitChange(live.path, live.ms);
    }
  }

  async #look(at: PathOrInode, start: number): Promise<Layout> {
    const { end, signal } = this.#options;
    if (this.#failure) throw this.#failure.error;
    this.#changed.reset();
    const router = this.#watched ? this.#feeds.routerOf(this.#watched.feed) : this.#session.router;
    return await fetchLayout(router, at, start, end, signal, "follow").catch((error: unknown) => {
      throw this.#failure ? this.#failure.error : error;
    });
  }

  /**
   * Waits until the file may have changed. It returns as soon as a new watch is ready, which has
   * missed earlier changes. A dead writer causes no event, so it also returns when the writer's
   * lease ends.
   */
  async #awaitChange(path: string, leaseMs?: number): Promise<void> {
    if (this.#failure) return;
    if (this.#watched?.path !== path) return this.#watch(path);
    const wake = () => this.#changed.set();
    const stopTimer =
      leaseMs === undefined ? undefined : this.#session.runtime.after(leaseMs, wake);
    await this.#changed.wait();
    stopTimer?.();
  }

  async #watch(path: string): Promise<void> {
    const wake = () => this.#changed.set();
    const old = this.#watched?.feed;
    const events = { notified: wake, dialing: this.#options.dialing };
    const feed = this.#feeds.open({ path, recursive: false, isBrief: true, ...events });
    this.#watched = { path, feed };
    this.#feeds.end(old);
    const listen = async () => {
      while (await feed.next()) wake();
    };
    const ended = (error?: unknown) => this.#watched?.feed === feed && this.stop(error);
    void listen().then(ended, ended);
    // If the watch fails, the next `#look` throws its error.
    await feed.ready.catch(ended);
  }
}
