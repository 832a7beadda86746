import type { Runtime } from "../../protocol/model/runtime.ts";
import type { MountSettings } from "../../protocol/wire/mounts.ts";
import type { Database } from "../platform/database.ts";
import type { Store } from "../shard/wiring.ts";
import { Removals } from "./calls/removals.ts";
import { Explorer } from "./discovery/explorer.ts";
import { type LackedConditions, Sources } from "./sources/sources.ts";
import { DirtyPaths } from "./state/dirty.ts";
import { Inventory } from "./state/inventory.ts";
import { Summaries } from "./state/summaries.ts";
import { MountTree } from "./state/tree.ts";

export interface MountState {
  /** Nothing, before it is mounted and after it is unmounted. */
  settings?: MountSettings | undefined;
  draining: string[];
  /** When to go through all the files, to drain or restore copies. */
  walkDue?: number | undefined;
  /** An unmount is waiting for the last write-backs, and until then writes are refused. */
  closingUntil?: number | undefined;
  /** Found out since the settings were last given. */
  lacked?: LackedConditions | undefined;
}

/** What the parts of one mount share. */
export class MountContext {
  readonly store: Store;
  readonly db: Database;
  readonly runtime: Runtime;
  readonly index: number;
  /** Of the mount point. */
  readonly keys: readonly string[];
  readonly inventory = new Inventory(this);
  readonly tree = new MountTree(this);
  readonly dirty = new DirtyPaths(this);
  readonly explorer = new Explorer(this);
  readonly removals: Removals;
  readonly summaries = new Summaries(this);
  state: MountState;
  sources: Sources;
  readonly #env: object;

  constructor(
    store: Store,
    env: object,
    { index, keys }: { index: number; keys: readonly string[] },
  ) {
    this.store = store;
    this.db = store.db;
    this.runtime = store.runtime;
    this.index = index;
    this.keys = keys;
    this.#env = env;
    this.removals = new Removals(this);
    const json = store.db.value<string>("SELECT state FROM mount");
    this.state = json === undefined ? { draining: [] } : (JSON.parse(json) as MountState);
    this.sources = this.#openSources();
  }

  /** Work that was under way when it was unmounted ends here. */
  get settings(): MountSettings {
    if (!this.state.settings) throw new Error("it has been unmounted");
    return this.state.settings;
  }

  update(changes: Partial<MountState>): void {
    this.state = { ...this.state, ...("settings" in changes && { lacked: undefined }), ...changes };
    this.db.run("DELETE FROM mount");
    this.db.run("INSERT INTO mount VALUES (?)", JSON.stringify(this.state));
    this.db.wakeAt(this.state.walkDue);
    if (!("settings" in changes)) return;
    this.sources = this.#openSources();
  }

  isWritable(source: string): boolean {
    return !this.settings.readOnly && this.sources.find(source)?.readOnly === false;
  }

  /** As users write it. */
  fullPath(path: string): string {
    return `/${[...this.keys, path].join("/")}`.replace(/\/$/, "");
  }

  #openSources(): Sources {
    const { settings, lacked } = this.state;
    return new Sources(this.#env, this.runtime, settings?.sources ?? [], lacked, (lacked) => {
      if (this.state.settings === settings) this.update({ lacked });
    });
  }
}
