import { LIMITS, MINUTE, SECOND } from "../../../protocol/model/limits.ts";
import { keyOf } from "../../../protocol/model/path.ts";
import type { Runtime } from "../../../protocol/model/runtime.ts";
import { bytesOf, type Database } from "../../platform/database.ts";
import type { Job } from "../jobs/job.ts";
import { BloomFilter, hashesOf } from "./bloom.ts";
import type { MountConfig } from "./config.ts";

interface Summary {
  time: number;
  /** There is no filter if the source has too many directories. */
  filter: BloomFilter | undefined;
}

/** How long to wait before trying again to summarize a source that could not be read. */
const RETRY_MS = MINUTE;

interface Deps {
  db: Database;
  runtime: Runtime;
  config: Pick<MountConfig, "sources" | "settings">;
}

/**
 * A summary is a Bloom filter of one source's directories. With several sources, it spares a lookup
 * from asking those that lack a directory. A summary that is too old is not used, and a new one is
 * made only when a lookup or a refresh wants it.
 */
export class Summaries {
  readonly #deps: Deps;
  readonly #loaded = new Map<string, Summary | undefined>();
  readonly #wanted = new Set<string>();
  readonly #failedAt = new Map<string, number>();
  /** For each summary that is being made: the hashes of its directories so far, two for each. */
  readonly #drafts = new Map<string, number[]>();

  constructor(deps: Deps) {
    this.#deps = deps;
  }

  get wanted(): string[] {
    return [...this.#wanted];
  }

  isTrusted(source: string): boolean {
    return this.#current(source)?.filter !== undefined;
  }

  /**
   * Whether a source may have a directory. Without a current summary, it says yes and wants one.
   */
  mayHave(source: string, path: string): boolean {
    const summary = this.#current(source);
    if (!summary) this.want(source);
    return summary?.filter?.mayHave(hashesOf(path)) ?? true;
  }

  /** Has the alarm make a summary, unless the mount uses none or the last try has just failed. */
  want(source: string): void {
    const { runtime, db } = this.#deps;
    const { sources, settings } = this.#deps.config;
    if (sources.all.length === 1 || settings.summarySeconds === 0) return;
    if (runtime.now() < (this.#failedAt.get(source) ?? -Infinity) + RETRY_MS) return;
    this.#wanted.add(source);
    db.wakeAt(runtime.now());
  }

  /** Adds a directory to a source's summary, and to the one that is being made. */
  add(source: string, path: string): void {
    const hashes = hashesOf(path);
    this.#drafts.get(source)?.push(...hashes);
    const summary = this.#load(source);
    if (!summary?.filter || summary.filter.mayHave(hashes)) return;
    summary.filter.add(hashes);
    this.#save(source, summary);
  }

  forgetAll(): void {
    this.#deps.db.run("DELETE FROM summaries");
    for (const memory of [this.#loaded, this.#wanted, this.#drafts, this.#failedAt]) memory.clear();
  }

  /** Makes a summary by listing all of a source's keys, one page in each step. */
  async *make(source: string): Job {
    const { runtime } = this.#deps;
    const { sources } = this.#deps.config;
    const hashes: number[] = [];
    const isFull = () => hashes.length > 2 * LIMITS.summaryDirectories;
    this.#drafts.set(source, hashes);
    try {
      let [previous, cursor] = ["", undefined as string | undefined];
      do {
        const query = { prefix: "", isFlat: true, limit: LIMITS.listPageEntries, cursor };
        const page = await sources.call(source, "list", query);
        for (const { key } of page.items) {
          // Keys come in order, so a directory is new unless the last key was in it too.
          for (const { index } of key.matchAll(/\//g)) {
            if (previous.startsWith(key.slice(0, index + 1))) continue;
            hashes.push(...hashesOf(keyOf(key.slice(0, index))));
          }
          previous = key;
        }
        cursor = page.cursor;
        yield;
      } while (cursor !== undefined && !isFull());
      if (this.#drafts.get(source) !== hashes) return;
      this.#save(source, { time: runtime.now(), filter: isFull() ? undefined : filterOf(hashes) });
    } catch {
      // The source's status shows the failure. Meanwhile lookups ask the source itself.
      this.#failedAt.set(source, runtime.now());
    }
    this.#drafts.delete(source);
    this.#wanted.delete(source);
  }

  #current(source: string): Summary | undefined {
    const summary = this.#load(source);
    const ageMs = this.#deps.runtime.now() - (summary?.time ?? -Infinity);
    return ageMs < this.#deps.config.settings.summarySeconds * SECOND ? summary : undefined;
  }

  #load(source: string): Summary | undefined {
    if (!this.#loaded.has(source)) {
      const query = "SELECT time, bits FROM summaries WHERE source = ?";
      const row = this.#deps.db.first<{ time: number; bits: ArrayBuffer | null }>(query, source);
      const filter = row?.bits ? new BloomFilter(bytesOf(row.bits)) : undefined;
      this.#loaded.set(source, row && { time: row.time, filter });
    }
    return this.#loaded.get(source);
  }

  #save(source: string, summary: Summary): void {
    const query = "INSERT OR REPLACE INTO summaries (source, time, bits) VALUES (?, ?, ?)";
    this.#deps.db.run(query, source, summary.time, summary.filter?.bits ?? null);
    this.#loaded.set(source, summary);
  }
}

function filterOf(hashes: readonly number[]): BloomFilter {
  const filter = BloomFilter.for(hashes.length / 2);
  for (let at = 0; at < hashes.length; at += 2) filter.add([hashes[at] ?? 0, hashes[at + 1] ?? 0]);
  return filter;
}
