/**
 * A shell's view of a client or a sub. It has the same root, reach and connections, and it reads
 * through the cache that the client's shells share.
 */
import { PrefetchingRouter } from "../cache/prefetching.ts";
import type { SharedLeases } from "../cache/shared-leases.ts";
import type { Subtree } from "../routing/subtree.ts";
import { ClientSession } from "./client-session.ts";
import type { Session } from "./session.ts";
import { SubSession } from "./sub-session.ts";

export class LeasedSession extends ClientSession {
  readonly leases: SharedLeases;
  /** It takes paths as `locate` gives them. */
  readonly prefetcher: PrefetchingRouter;

  /** A transaction can have no such view, and nor can a client without sockets. */
  static of(session: Session | undefined): LeasedSession | undefined {
    if (!(session instanceof ClientSession && session.parts.leases)) return undefined;
    return new LeasedSession(session, session.parts.leases);
  }

  private constructor(parent: ClientSession, leases: SharedLeases) {
    const router = new PrefetchingRouter(parent.parts.routing, leases.router);
    super({ ...parent.parts, router, transactionCacheBytes: 0 }, parent);
    this.leases = leases;
    this.prefetcher = router;
  }

  /** An absolute path of this session, from the volume's root. */
  locate(path: string): string {
    return this.parts.subtree?.toVolume(path === "/" ? "/." : path) ?? path;
  }

  sub(subtree: Subtree): ClientSession {
    return new SubSession(this, subtree);
  }

  /** The connections are the parent's. */
  protected disconnect(): void {}
}
