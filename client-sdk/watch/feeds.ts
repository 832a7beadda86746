import { childOf, lastNameOf, parentOf, pathOf } from "../../protocol/model/absolute-paths.ts";
import { hasCode } from "../../protocol/model/errors.ts";
import { clientClosed } from "../node-api/calls.ts";
import type { Router } from "../routing/router.ts";
import { Feed, type FeedSetup } from "./feed.ts";
import { SocketRouter } from "./socket-router.ts";

/** A client's open feeds. They end when it closes. */
export class Feeds {
  readonly #setup: Pick<FeedSetup, "routing" | "router">;
  readonly #open = new Set<Feed>();
  #isClosed = false;

  constructor(setup: Pick<FeedSetup, "routing" | "router">) {
    this.#setup = setup;
  }

  open(options: Omit<FeedSetup, "routing" | "router">): Feed {
    if (this.#isClosed) throw clientClosed();
    const feed = new Feed({ ...this.#setup, ...options });
    this.#open.add(feed);
    return feed;
  }

  /**
   * Gives a router with its own sockets, if calls on the client's would use up a Worker's
   * subrequests.
   */
  unmeteredRouter(): Router | undefined {
    const { routing } = this.#setup;
    return routing.transport.isMetered ? new SocketRouter(routing) : undefined;
  }

  end(feed: Feed | undefined): void {
    feed?.close();
    if (feed) this.#open.delete(feed);
  }

  close(): void {
    this.#isClosed = true;
    for (const feed of this.#open) this.end(feed);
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
