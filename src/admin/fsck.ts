import * as v from "valibot";
import { bulkMemory } from "../../durable-objects/blobs/byte-budget.ts";
import type { ChunkStore } from "../../durable-objects/blobs/chunk-store.ts";
import { askEach } from "../../durable-objects/platform/fan-out.ts";
import {
  AUDIT_TABLES,
  type Audit,
  type AuditCursor,
  type Edge,
  nameOf,
  type StoredChunk,
} from "../../durable-objects/shard/audit/audit.ts";
import {
  type ChunkId,
  sealedLength,
  sealedRange,
  unsealSpan,
} from "../../protocol/format/chunks.ts";
import type { ShardMap } from "../../protocol/format/slots.ts";
import { FsError, hasCode } from "../../protocol/model/errors.ts";
import { count } from "../../protocol/wire/fields.ts";

type Remote<Method extends keyof Audit> = (
  ...args: Parameters<Audit[Method]>
) => Promise<ReturnType<Audit[Method]> | null>;

export interface FsckSetup {
  map: ShardMap;
  chunks: ChunkStore;
  shard(index: number): {
    auditPage: Remote<"page">;
    pathsOf: Remote<"pathsOf">;
    confirm: Remote<"confirm">;
    accountsFor: Remote<"accountsFor">;
  };
  /** Mounts keep chunks in the bucket too, for what has yet to be written back. */
  mounts(): Promise<{ accountsFor(chunks: ChunkId[]): Promise<boolean[]> }[]>;
  /** Read every chunk and check its seals, and not only that it is there. */
  deep: boolean;
}

export const fsckCursor = v.union([
  v.object({
    shard: count,
    at: v.object({
      table: v.picklist(AUDIT_TABLES),
      after: count,
      chunk: v.optional(count),
      tally: v.optional(v.object({ entries: count, bytes: v.number(), revision: count })),
    }),
  }),
  v.object({ bucket: v.nullable(v.string()) }),
]);
export type FsckCursor = v.InferOutput<typeof fsckCursor>;

/** A request takes no further step once it has made this many calls. */
const SUBREQUESTS = 400;
/** The Free plan allows 1,000 calls to objects and to R2, and one step may call each shard thrice. */
const FREE_PLAN = { subrequests: 950, stepPerShard: 3 };
const CHUNKS_PER_STEP = { shallow: 200, deep: 4 };
/** What reading and hashing a chunk counts as. */
const DEEP_COST = 4;
const FIRST_PAGE: AuditCursor = { table: "directories", after: 0 };

/**
 * Checks each shard's rows, that shards agree with each other, and that the bucket holds what they
 * refer to and nothing else. It changes nothing, and can run while the volume is in use: whatever
 * looks wrong is asked about again before it is reported.
 */
export class Fsck {
  readonly #setup: FsckSetup;
  readonly #problems: string[] = [];
  #spent = 0;

  constructor(setup: FsckSetup) {
    this.#setup = setup;
  }

  /** Does as much as one request may. */
  async run(from: FsckCursor = { shard: 0, at: FIRST_PAGE }) {
    let cursor: FsckCursor | undefined = from;
    const worstStep = FREE_PLAN.stepPerShard * this.#setup.map.shards().length;
    const limit = Math.min(SUBREQUESTS, FREE_PLAN.subrequests - worstStep);
    while (cursor && this.#spent < limit) {
      cursor = await ("shard" in cursor
        ? this.#checkShard(cursor)
        : this.#checkBucket(cursor.bucket));
    }
    return { problems: this.#problems, cursor };
  }

  async #checkShard({ shard, at }: { shard: number; at: AuditCursor }): Promise<FsckCursor> {
    const { deep, map } = this.#setup;
    const shards = map.shards().sort((a, b) => a - b);
    if (!shards.includes(shard)) throw new FsError("EINVAL", "the cursor is of another volume");
    const maxChunks = CHUNKS_PER_STEP[deep ? "deep" : "shallow"];
    const page = present(await this.#shard(shard).auditPage(at, maxChunks, true));
    const problems = [
      ...page.problems,
      ...(await this.#checkEdges(shard, at.table, page.edges)),
      ...(await this.#checkChunks(shard, page.chunks)),
    ];
    this.#problems.push(...problems.map((problem) => `shard ${shard}: ${problem}`));

    if (page.next) return { shard, at: page.next };
    const next = shards.find((index) => index > shard);
    return next === undefined ? { bucket: null } : { shard: next, at: FIRST_PAGE };
  }

  /** A directory's row needs an entry in its parent, and the other way round. */
  async #checkEdges(shard: number, table: AuditCursor["table"], edges: Edge[]): Promise<string[]> {
    const [own, other] =
      table === "entries"
        ? (["entries", "directories"] as const)
        : (["directories", "entries"] as const);
    const keep = async (index: number, where: typeof own, some: Edge[], verdict: boolean) => {
      if (some.length === 0) return some;
      const verdicts = present(await this.#shard(index).confirm(where, some));
      return some.filter((_, position) => verdicts[position] === verdict);
    };
    const peerOf = ({ slot, parentSlot }: Edge) =>
      this.#setup.map.shardOf(other === "entries" ? parentSlot : slot);
    const deniedOf = async (some: Edge[]) => {
      const byPeer = [...Map.groupBy(some, peerOf)];
      return (await askEach(byPeer, ([peer, its]) => keep(peer, other, its, false))).flat();
    };
    let doubted = await this.#withPaths(shard, await deniedOf(edges));
    for (let round = 0; round < 2; round++) {
      doubted = await keep(shard, own, await deniedOf(doubted), true);
    }
    return doubted.map(
      (edge) =>
        `directory ${nameOf(edge.id, edge.keys)} is in its ${own}, ` +
        `but not in the ${other} of shard ${peerOf(edge)}`,
    );
  }

  /** Gives each edge its full path, and drops those that have left the tree meanwhile. */
  async #withPaths(shard: number, edges: Edge[]): Promise<Edge[]> {
    if (!edges.some(({ isBrief }) => isBrief)) return edges;
    const paths = present(await this.#shard(shard).pathsOf(edges.map(({ parent }) => parent)));
    return edges.flatMap((edge, at) =>
      paths[at] ? [{ ...edge, keys: [...paths[at], ...edge.keys], isBrief: false }] : [],
    );
  }

  async #checkChunks(shard: number, chunks: StoredChunk[]): Promise<string[]> {
    const faults = await askEach(chunks, (chunk) => this.#faultOf(chunk));
    if (faults.every((fault) => !fault)) return [];
    const isWanted = present(await this.#shard(shard).accountsFor(chunks)).verdicts;
    const damaged = chunks.flatMap((chunk, at) =>
      faults[at] && isWanted[at] ? [{ ...chunk, fault: faults[at] }] : [],
    );
    // A shard that still runs an earlier release has sent the paths.
    const paths = damaged.some(({ path }) => path === undefined)
      ? present(await this.#shard(shard).pathsOf(damaged.map(({ ino }) => ino)))
      : [];
    return damaged.map(
      ({ blob, index, ino, path, fault }, at) =>
        `chunk ${blob}/${index} of ${path ?? nameOf(ino, paths[at])} is ${fault}`,
    );
  }

  async #faultOf(chunk: StoredChunk): Promise<string | undefined> {
    const { chunks, deep } = this.#setup;
    this.#spent += deep ? DEEP_COST : 1;
    const size = await chunks.storedSize(chunk);
    if (size !== sealedLength(chunk.length))
      return size === undefined ? "missing" : "the wrong size";
    if (!deep) return undefined;
    const span = { ...chunk, offset: 0, chunkLength: chunk.length };
    try {
      const verify = async () =>
        void (await unsealSpan(span, await chunks.read(span, sealedRange(span))));
      await bulkMemory.run(size, verify);
      return undefined;
    } catch (error) {
      if (hasCode(error, "EIO")) return "corrupt";
      throw error;
    }
  }

  async #checkBucket(from: string | null): Promise<FsckCursor | undefined> {
    const { chunks } = this.#setup;
    this.#spent++;
    const page = await chunks.list(from ?? undefined);
    // A file that moves between shards can slip past one round of asking.
    let strays = await this.#unaccounted(await this.#unaccounted(page.chunks));
    for (const mount of strays.length > 0 ? await this.#setup.mounts() : []) {
      this.#spent++;
      const verdicts = await mount.accountsFor(strays);
      strays = strays.filter((_, position) => !verdicts[position]);
    }
    const stillThere = strays.length > 0 ? (await chunks.list(from ?? undefined)).chunks : [];
    const keys = new Set(stillThere.map(({ blob, index }) => `${blob}/${index}`));
    for (const { blob, index } of strays) {
      if (keys.has(`${blob}/${index}`))
        this.#problems.push(`nothing refers to chunk ${blob}/${index}`);
    }
    return page.cursor === undefined ? undefined : { bucket: page.cursor };
  }

  async #unaccounted(chunks: ChunkId[]): Promise<ChunkId[]> {
    const { map } = this.#setup;
    const asked = new Set<number>();
    let left = chunks;
    // An answer may tell of a split, and so of another shard to ask.
    for (;;) {
      const unasked = map.shards().filter((index) => !asked.has(index));
      if (left.length === 0 || unasked.length === 0) return left;
      for (const index of unasked) asked.add(index);
      const replies = await askEach(unasked, (index) => this.#shard(index).accountsFor(left));
      const answers = replies.map(present);
      for (const { range } of answers) map.learn(range);
      left = left.filter((_, position) => !answers.some(({ verdicts }) => verdicts[position]));
    }
  }

  #shard(index: number) {
    this.#spent++;
    return this.#setup.shard(index);
  }
}

function present<T>(answer: T | null): T {
  if (answer === null) throw new FsError("ENODEV", "the volume was deleted during the check");
  return answer;
}
