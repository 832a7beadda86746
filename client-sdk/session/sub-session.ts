/**
 * The session behind `fs.sub`. It uses its parent's connections, caches and memory, and each of its
 * calls says which subtree it is confined to.
 */
import type { Subtree } from "../routing/subtree.ts";
import { ClientSession } from "./client-session.ts";

export class SubSession extends ClientSession {
  /** `relative` starts at the parent's root. */
  constructor(parent: ClientSession, relative: Subtree) {
    const { routing, router, chunks, budget, leases, subtree: above } = parent.parts;
    const subtree = above?.nest(relative) ?? relative;
    const within = subtree.confinement;
    const parts = {
      routing: { ...routing, within },
      router: router.confinedTo(within),
      chunks,
      budget: budget?.nest(),
      // There may be any number of subtrees, and `cacheBytes` bounds the whole client.
      transactionCacheBytes: 0,
      leases,
      subtree,
    };
    super(parts, parent);
  }

  sub(subtree: Subtree): ClientSession {
    return new SubSession(this, subtree);
  }

  /** The connections are the parent's. */
  protected disconnect(): void {}
}
