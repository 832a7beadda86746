/**
 * Fetches the listings that a walk is about to need, by scanning the shards in parallel. It holds at
 * most two pages of each shard. A walk asks for directories in the order of a scan, so a page that
 * the walk has passed is never needed again.
 */
import type { ShardMap } from "../../../protocol/format/slots.ts";
import { FsError } from "../../../protocol/model/errors.ts";
import { LIMITS } from "../../../protocol/model/limits.ts";
import {
  comparePositions,
  type ScanArguments,
  type ScannedListing,
  type ScanPosition,
} from "../../../protocol/wire/scans.ts";
import { UnknownOperation } from "../../../protocol/wire/signals.ts";
import type { Inode, Router } from "../../routing/router.ts";

/** Beyond this many shards, only those are asked that own a directory which the walk has seen. */
const MAX_ASKED_BLINDLY = 32;
/** The entries in one page of every shard together. */
const ENTRIES_IN_ALL = 16_000;

interface Page {
  /** By the directory's inode number. */
  listings: Map<number, ScannedListing>;
  next: ScanPosition | undefined;
}

interface Request {
  arrival: Promise<Page>;
  /** It is set once the page has arrived. */
  page?: Page;
  hasFailed?: boolean;
  /** The request for the page after this one. */
  ahead?: Request;
}

export class Prefetcher {
  readonly #router: Router;
  readonly #map: ShardMap;
  readonly #args: Omit<ScanArguments, "from" | "limit">;
  readonly #signal: AbortSignal;
  /** By the shard's index. */
  readonly #requests = new Map<number, Request>();
  readonly #owners = new Set<number>();

  constructor(
    router: Router,
    map: ShardMap,
    args: Omit<ScanArguments, "from" | "limit">,
    signal: AbortSignal,
  ) {
    this.#router = router;
    this.#map = map;
    this.#args = args;
    this.#signal = signal;
  }

  /** The directory's listing from this position on, or nothing if its owner's scan does not have it. */
  async take({ ino, slot }: Inode, position: ScanPosition): Promise<ScannedListing | undefined> {
    for (;;) {
      // The owner is worked out anew each time, since a page can tell of a split.
      const owner = this.#map.shardOf(slot);
      const request = this.#requestFor(owner, position);
      const { page } = request;
      if (!page) {
        // The walk has to wait anyway, so the other shards catch up in the same round trip.
        for (const shard of this.#shardsToAsk()) this.#requestFor(shard, position);
        await request.arrival;
        continue;
      }
      const listing = page.listings.get(ino);
      // The rest of a big directory fills a whole page, so that is fetched only once it is wanted.
      if (page.next && (page.next.after === undefined || listing?.until !== undefined)) {
        request.ahead ??= this.#request(owner, page.next);
      }
      for (const { inode } of listing?.entries ?? []) {
        if (inode) this.#owners.add(this.#map.shardOf(inode.slot));
      }
      return listing?.after === position.after ? listing : undefined;
    }
  }

  #shardsToAsk(): Iterable<number> {
    const shards = this.#map.shards();
    return shards.length <= MAX_ASKED_BLINDLY ? shards : this.#owners;
  }

  /** The shard's page that covers the position, or the one that has yet to arrive and may cover it. */
  #requestFor(shard: number, position: ScanPosition): Request {
    let request = this.#requests.get(shard);
    while (request?.page?.next && comparePositions(request.page.next, position) <= 0) {
      request = request.ahead;
    }
    if (!request || request.hasFailed) request = this.#request(shard, position);
    this.#requests.set(shard, request);
    return request;
  }

  #request(shard: number, from: ScanPosition): Request {
    const request: Request = { arrival: this.#fetch(shard, from) };
    // A failure is thrown only if the walk is waiting for this page. Otherwise it asks again.
    request.arrival.then(
      (page) => Object.assign(request, { page }),
      () => Object.assign(request, { hasFailed: true }),
    );
    return request;
  }

  async #fetch(shard: number, from: ScanPosition): Promise<Page> {
    const share = Math.ceil(ENTRIES_IN_ALL / this.#map.shards().length);
    const args = { ...this.#args, from, limit: Math.min(share, LIMITS.scanPageEntries) };
    try {
      const page = await this.#router.callSlot("scan", shard, args, { signal: this.#signal });
      const { listings, next, range, baseDepth } = page;
      if (next && comparePositions(next, from) <= 0) throw new FsError("EPROTO", "a scan is stuck");
      this.#map.learn(range, baseDepth);
      return { listings: new Map(listings.map((listing) => [listing.ino, listing])), next };
    } catch (error) {
      if (error instanceof UnknownOperation) return { listings: new Map(), next: undefined };
      throw error;
    }
  }
}
