import { AutoResetEvent } from "../../../../client-sdk/concurrency/auto-reset-event.ts";
import { childOf } from "../../../../protocol/model/absolute-paths.ts";
import { hasCode } from "../../../../protocol/model/errors.ts";
import { keyOf } from "../../../../protocol/model/path.ts";
import type { Entry } from "../server/volume.ts";
import { explain } from "../ui/explain.ts";
import { formatNumber } from "../ui/format.ts";
import type { Folder } from "./folder.ts";

/** Firefox cannot scroll much further. */
const MAX_ENTRIES = 300_000;
const REDRAW_MS = 400;
/** Past this many changed names, and a tenth of the folder, a listing is the cheaper way. */
const MANY_NAMES = 500;
/** After an update it rests for this many times as long, so a busy folder cannot hog the tab. */
const REST_FACTOR = 3;

export interface Listing {
  entries: readonly Entry[];
  /** Whether more entries are still to come. */
  isLoading: boolean;
  problem?: string | undefined;
}

/** Lists a folder, and then asks only about the names that its watch tells of. */
export class LiveListing {
  readonly #folder: Folder;
  readonly #show: (listing: Listing) => void;
  readonly #stop = new AbortController();
  readonly #wakeUp = new AutoResetEvent();
  #entries = new Map<string, Entry>();
  #changed: Set<string> | "all" = "all";
  #isListed = false;
  #watchProblem: string | undefined;

  constructor(folder: Folder, show: (listing: Listing) => void) {
    this.#folder = folder;
    this.#show = (listing) => this.#stop.signal.aborted || show(listing);
    void this.#listen();
    void this.#keepUp();
  }

  close(): void {
    this.#stop.abort();
    this.#wakeUp.set();
  }

  /** The watch's first event starts the first listing, so no change falls between the two. */
  async #listen(): Promise<void> {
    const { volume, path } = this.#folder;
    try {
      for await (const name of volume.changes(path, this.#stop.signal)) this.#note(name);
    } catch (error) {
      this.#watchProblem = `Changes show only on Refresh. ${explain(error)}`;
      this.#note(undefined);
    }
  }

  #note(name: string | undefined): void {
    const most = Math.max(MANY_NAMES, this.#entries.size / 10);
    if (name === undefined || this.#changed === "all" || this.#changed.add(name).size > most) {
      this.#changed = "all";
    }
    this.#wakeUp.set();
  }

  async #keepUp(): Promise<void> {
    for (await this.#wakeUp.wait(); !this.#stop.signal.aborted; await this.#wakeUp.wait()) {
      const [changed, startedAt] = [this.#changed, performance.now()];
      this.#changed = new Set();
      this.#show(await this.#update(changed));
      const restMs = Math.max(REDRAW_MS, REST_FACTOR * (performance.now() - startedAt));
      await new Promise((wake) => setTimeout(wake, restMs));
    }
  }

  async #update(changed: Set<string> | "all"): Promise<Listing> {
    const { account, path } = this.#folder;
    try {
      await (changed === "all" || !this.#isListed ? this.#list() : this.#patch(changed));
    } catch (error) {
      this.#isListed = false;
      // A token's folder is made by the first thing that is put into it.
      const isUnmade = hasCode(error, "ENOENT") && path === account.identity.prefix;
      return { entries: [], isLoading: false, problem: isUnmade ? undefined : explain(error) };
    }
    const entries = [...this.#entries.values()].slice(0, MAX_ENTRIES);
    const cut = `Only the first ${formatNumber(MAX_ENTRIES)} items are shown. “durafs ls” lists them all.`;
    const problem = this.#entries.size > MAX_ENTRIES ? cut : this.#watchProblem;
    return { entries, isLoading: false, problem };
  }

  async #list(): Promise<void> {
    const { volume, path } = this.#folder;
    const entries = new Map<string, Entry>();
    let shownAt = -Infinity;
    this.#entries = entries;
    for await (const page of volume.list(path, this.#stop.signal)) {
      for (const entry of page) entries.set(keyOf(entry.name), entry);
      if (entries.size > MAX_ENTRIES) break;
      if (performance.now() - shownAt < REDRAW_MS) continue;
      shownAt = performance.now();
      this.#show({ entries: [...entries.values()], isLoading: true });
    }
    this.#isListed = true;
  }

  async #patch(names: Set<string>): Promise<void> {
    const { volume, path } = this.#folder;
    const look = async (name: string) => {
      const entry = await volume.find(childOf(path, name));
      if (!entry) this.#entries.delete(keyOf(name));
      // As in a listing, a folder has no figures.
      else if (entry.kind !== "directory") this.#entries.set(keyOf(name), entry);
      else this.#entries.set(keyOf(name), { ...entry, size: 0, mtime: undefined });
    };
    await Promise.all([...names].map(look));
  }
}
