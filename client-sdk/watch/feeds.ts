import { childOf, lastNameOf, parentOf, pathOf } from "../../protocol/model/absolute-paths.ts";
import { hasCode } from "../../protocol/model/errors.ts";
import { parsePath } from "../../protocol/model/path.ts";
import { NestedSet } from "../concurrency/nested-set.ts";
import { clientClosed } from "../node-api/calls.ts";
import type { Router } from "../routing/router.ts";
import { seenFrom } from "../routing/sub-router.ts";
import type { Subtree } from "../routing/subtree.ts";
import { Feed, type FeedSetup } from "./feed.ts";
import { SocketRouter } from "./socket-router.ts";

interface FeedsSetup extends Pick<FeedSetup, "routing" | "router"> {
  /** What the paths that callers give start from, if not from the volume's root. */
  subtree?: Subtree | undefined;
}

/** A session's open feeds. They end when it closes, or its parent does. */
export class Feeds {
  readonly #setup: FeedsSetup;
  readonly #parent: Feeds | undefined;
  readonly #open: NestedSet<Feed>;
  #hasClosed = false;

  constructor(setup: FeedsSetup, parent?: Feeds) {
    this.#setup = setup;
    this.#parent = parent;
    this.#open = new NestedSet(parent ? parent.#open : undefined);
  }

  /** `path` is absolute, and has no symlink in it. */
  open(options: Omit<FeedSetup, "routing" | "router">): Feed {
    if (this.#isClosed) throw clientClosed();
    const { routing, router, subtree } = this.#setup;
    const path = subtree ? pathOf(parsePath(subtree.toVolume(options.path)).names) : options.path;
    const feed = new Feed({ ...options, routing, router, path });
    this.#open.add(feed);
    return feed;
  }

  /** The router for other calls about a watched path. In a Worker, they go on the feed's sockets. */
  routerOf(feed: Feed): Router {
    return seenFrom(this.#setup.subtree, feed.router);
  }

  /**
   * Gives a router with its own sockets, if calls on the client's would use up a Worker's
   * subrequests.
   */
  unmeteredRouter(): Router | undefined {
    const { routing, subtree } = this.#setup;
    return routing.transport.isMetered ? seenFrom(subtree, new SocketRouter(routing)) : undefined;
  }

  end(feed: Feed | undefined): void {
    feed?.close();
    if (feed) this.#open.delete(feed);
  }

  close(): void {
    this.#hasClosed = true;
    for (const feed of this.#open) this.end(feed);
  }

  get #isClosed(): boolean {
    return this.#parent ? this.#hasClosed || this.#parent.#isClosed : this.#hasClosed;
  }
}

/**
 * Resolves a path's symlinks. With `mayBeAbsent`, a missing path resolves to where it would be
 * made.
 */
export async function realPathOf(
  router: Router,
  path: string,
  mayBeAbsent: boolean,
): Promise<string> {
  try {
    return pathOf((await router.resolve(path)).names);
  } catch (error) {
    const trimmed = path.replace(/\/+$/, "");
    const name = lastNameOf(trimmed);
    if (!mayBeAbsent || !hasCode(error, "ENOENT") || /^\.{0,2}$/.test(name)) throw error;
    const target = await router.call("readlink", path, {}).catch(() => undefined);
    if (target) {
      const { value } = target;
      return realPathOf(
        router,
        value.startsWith("/") ? value : `${parentOf(`/${trimmed}`)}/${value}`,
        true,
      );
    }
    const parent = await realPathOf(router, parentOf(`/${trimmed}`), true).catch(
      (above: unknown) => {
        // A token's own folder may not exist yet, and it cannot look above that.
        if (hasCode(above, "EACCES")) return parentOf(`/${trimmed}`).replace(/^\/+/, "/");
        throw above;
      },
    );
    return childOf(parent, name);
  }
}
