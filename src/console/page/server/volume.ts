import type { Admin } from "../../../../client-sdk/api/admin.ts";
import type { Link } from "../../../../client-sdk/api/types.ts";
import { FileSystem } from "../../../../client-sdk/fs/file-system.ts";
import { join } from "../../../../client-sdk/fs/walk/listing.ts";
import { listTree } from "../../../../client-sdk/fs/walk/tree.ts";
import { pagesOf } from "../../../../client-sdk/routing/listing.ts";
import { sessionFor } from "../../../../client-sdk/session/connect.ts";
import type { Session } from "../../../../client-sdk/session/session.ts";
import { realPathOf } from "../../../../client-sdk/watch/feeds.ts";
import { lastNameOf } from "../../../../protocol/model/absolute-paths.ts";
import { hasCode } from "../../../../protocol/model/errors.ts";
import { SECOND } from "../../../../protocol/model/limits.ts";
import type { Kind } from "../../../../protocol/model/rules.ts";
import type { ListedEntry } from "../../../../protocol/wire/results.ts";

/** A folder's attributes live on another shard than its name, so a listing has none. */
export interface Entry {
  name: string;
  kind: Kind;
  size: number;
  mtime: number | undefined;
}

/** The SDK, with calls that `node:fs` lacks, such as a listing with sizes. */
export class Volume {
  readonly name: string;
  readonly fs: FileSystem;
  readonly #api: Admin;
  readonly #session: Session;

  constructor(api: Admin, server: { url: string; token: string }, name: string) {
    const openSocket = (url: string, protocols: string[]) => new WebSocket(url, protocols);
    this.name = name;
    this.#api = api.forVolume(name);
    this.#session = sessionFor(openSocket, { ...server, volume: name });
    this.fs = new FileSystem(this.#session);
  }

  async *list(folder: string, signal?: AbortSignal): AsyncGenerator<Entry[]> {
    for await (const page of pagesOf(this.#session.router, folder, { withStats: true, signal })) {
      signal?.throwIfAborted();
      yield page.map(toEntry);
    }
  }

  /** All that is below a folder, each named by its path from there. It skips nothing that fails. */
  async *walk(folder: string, signal: AbortSignal): AsyncGenerator<Entry[]> {
    const listings = listTree(this.#session.router, folder, { wants: "stats", skips: [], signal });
    for await (const { below, entries } of listings) {
      yield entries.map((entry) => toEntry({ ...entry, name: join(below, entry.name) }));
    }
  }

  /**
   * Yields each name that changes in a folder. `undefined`, which comes first, means that any may
   * have.
   */
  async *changes(folder: string, signal: AbortSignal): AsyncGenerator<string | undefined> {
    const { feeds, router } = this.#session;
    // `fs.watch` refuses a folder that is not there yet, and a token may not watch the one above.
    const path = await realPathOf(router, folder, true);
    signal.throwIfAborted();
    const feed = feeds.open({ path, recursive: false, isBrief: true });
    const end = () => feeds.end(feed);
    signal.addEventListener("abort", end);
    try {
      await feed.ready;
      yield undefined;
      for (let event = await feed.next(); event; event = await feed.next()) {
        // The folder's own attributes are not on show.
        if (event.name || event.touch !== "inode") yield event.name || undefined;
      }
    } finally {
      end();
    }
  }

  /** What has this name, if anything does. */
  async find(path: string, follow = false): Promise<Entry | undefined> {
    try {
      const { value } = await this.#session.router.call("stat", path, { follow });
      return toEntry({ name: lastNameOf(path), kind: value.kind, stat: value });
    } catch (error) {
      if (hasCode(error, "ENOENT")) return undefined;
      throw error;
    }
  }

  /** A URL that reads one file, with no token in it. */
  link(path: string, lifeMs: number): Promise<Link> {
    return this.#api.createLink(path, { expiresIn: lifeMs / SECOND });
  }
}

function toEntry({ name, kind, stat }: ListedEntry): Entry {
  return { name, kind, size: stat?.size ?? 0, mtime: stat?.mtime };
}
