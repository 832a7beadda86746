/**
 * One client's session with one volume. It makes the router and the chunk mover, and divides the
 * cache's bytes among them. It owns the transport, and closes that last.
 */
import type { Runtime } from "../../protocol/model/runtime.ts";
import { CoherentRouter } from "../cache/coherent.ts";
import { SharedLeases } from "../cache/shared-leases.ts";
import { WriteBudget } from "../cache/write-budget.ts";
import { Barrier } from "../concurrency/barrier.ts";
import { ChunkMover, type ChunkMoverSetup } from "../data/chunk-mover.ts";
import { clientClosed } from "../node-api/calls.ts";
import { ShardRouter } from "../routing/router.ts";
import { RoutingState } from "../routing/routing-state.ts";
import type { Subtree } from "../routing/subtree.ts";
import type { Transport } from "../transport/transport.ts";
import { ClientSession } from "./client-session.ts";
import { SubSession } from "./sub-session.ts";

export interface SessionSetup {
  transport: Transport;
  runtime: Runtime;
  retryMs: number;
  routingState?: RoutingState | undefined;
  cache?: { mode: "none" | "coherent" | "close-to-open"; bytes: number } | undefined;
  parallelChunks?: number | undefined;
  newMover?: ((setup: ChunkMoverSetup) => ChunkMover) | undefined;
  /** The tokens of the DAV locks that its calls claim to hold. */
  tokens?: readonly string[] | undefined;
  /** Its root, if that is not the volume's. */
  subtree?: Subtree | undefined;
}

/** How the cache's bytes are divided. `own` holds answers or buffered writes, by the cache mode. */
const SHARES = { chunks: 7 / 16, own: 1 / 2, transactions: 1 / 16 };
/** What its shells may hold beside that, in a mode that keeps no answers of its own. */
const SHELLS_SHARE = 1 / 4;

export class VolumeSession extends ClientSession {
  constructor(setup: SessionSetup) {
    const { transport, runtime, retryMs, tokens, cache, subtree, parallelChunks = 4 } = setup;
    const link = { transport, runtime, retryMs };
    const routing = {
      ...link,
      tokens,
      within: subtree?.confinement,
      routingState: setup.routingState ?? new RoutingState(runtime),
      barrier: new Barrier(),
    };
    const share = (part: keyof typeof SHARES) =>
      cache && cache.mode !== "none" ? cache.bytes * SHARES[part] : 0;
    const scratchBytes = (cache?.bytes ?? 0) * SHARES.chunks;
    const { newMover = (terms) => new ChunkMover(terms) } = setup;
    const router =
      cache?.mode === "coherent"
        ? new CoherentRouter(routing, share("own"))
        : new ShardRouter(routing);
    super({
      routing,
      router,
      chunks: newMover({ ...link, parallelChunks, scratchBytes, cacheBytes: share("chunks") }),
      budget: cache?.mode === "close-to-open" ? new WriteBudget(share("own")) : undefined,
      transactionCacheBytes: share("transactions"),
      leases:
        cache &&
        transport.subscribe &&
        new SharedLeases(routing, router, cache.bytes * SHELLS_SHARE),
      subtree,
    });
  }

  sub(subtree: Subtree): ClientSession {
    return new SubSession(this, subtree);
  }

  protected disconnect(): void {
    this.chunks.close(clientClosed());
    this.parts.leases?.close();
    this.router.close();
  }
}
