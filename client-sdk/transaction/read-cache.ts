/**
 * Keeps what a client's transactions have read, for the first attempt of later ones. No shard
 * recalls these reads, so they may be stale, and it is validation that finds that out.
 */
import { LIMITS } from "../../protocol/model/limits.ts";
import type { Runtime } from "../../protocol/model/runtime.ts";
import type { Observation, ObserveOptions } from "./observe-request.ts";

const ITEM_BYTES = 800;
const LISTED_BYTES = 200;

interface Item {
  wants: ObserveOptions["wants"];
  observation: Observation;
  bytes: number;
  /** When it was asked for, and how many mutations this client had made by then. */
  askedAtTick: number;
  changes: number;
}

/** How one run of a transaction uses what earlier ones have read. */
export interface ReadCache {
  get(id: string, wants: ObserveOptions["wants"]): Observation | undefined;
  /** Call it before asking, and give the answer to what it returns. */
  expect(id: string, wants: ObserveOptions["wants"]): (observation: Observation) => void;
}

export class SharedReadCache {
  readonly #runtime: Runtime;
  readonly #maxBytes: number;
  readonly #countChanges: () => number;
  readonly #items = new Map<string, Item>();
  #bytes = 0;

  constructor(runtime: Runtime, maxBytes: number, countChanges: () => number) {
    this.#runtime = runtime;
    this.#maxBytes = maxBytes;
    this.#countChanges = countChanges;
  }

  /**
   * Gives one attempt's view. An attempt that may skip validation sees no read that is older than
   * this client's last mutation.
   */
  viewFor(run: { isFirst: boolean; mayGoUnvalidated: boolean }): ReadCache {
    return {
      get: (id, wants) => {
        const item = run.isFirst ? this.#items.get(id) : undefined;
        if (!item || (wants && wants !== item.wants)) return undefined;
        if (this.#runtime.ticks() - item.askedAtTick > LIMITS.leaseMs) return undefined;
        const isBehind = run.mayGoUnvalidated && item.changes !== this.#countChanges();
        return isBehind ? undefined : item.observation;
      },
      expect: (id, wants) => {
        const asked = { wants, askedAtTick: this.#runtime.ticks(), changes: this.#countChanges() };
        return (observation) => this.#keep(id, asked, observation);
      },
    };
  }

  forget(ids: Iterable<string>): void {
    for (const id of ids) {
      this.#bytes -= this.#items.get(id)?.bytes ?? 0;
      this.#items.delete(id);
    }
  }

  #keep(id: string, asked: Omit<Item, "observation" | "bytes">, { value, data }: Observation) {
    this.forget([id]);
    const bytes =
      ITEM_BYTES + 4 * id.length + data.length + LISTED_BYTES * (value.entries?.length ?? 0);
    // Extents are not kept, because compaction can replace a file's chunks without failing
    // validation.
    if (value.extents || bytes > this.#maxBytes / 4) return;
    this.#items.set(id, { ...asked, bytes, observation: { value, data: data.slice() } });
    this.#bytes += bytes;
    for (const oldest of this.#items.keys()) {
      if (this.#bytes <= this.#maxBytes) break;
      this.forget([oldest]);
    }
  }
}
