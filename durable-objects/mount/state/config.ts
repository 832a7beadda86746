import type { Keys } from "../../../protocol/model/keys.ts";
import type { Runtime } from "../../../protocol/model/runtime.ts";
import type { MountSettings } from "../../../protocol/wire/mounts.ts";
import type { Database } from "../../platform/database.ts";
import { type LackedConditions, Sources } from "../sources/sources.ts";

/** A mount's settings and state. It is stored as JSON in the `mount` table, so its fields stay. */
export interface MountState {
  /** The mount has no settings before it is mounted, or after it is unmounted. */
  settings?: MountSettings | undefined;
  /** The sources whose files are being moved to the others. */
  draining: string[];
  /** When the next rebalance is due: a walk of all files, to drain sources or restore copies. */
  walkDue?: number | undefined;
  /** An unmount is waiting for the last write-backs, and until this time writes are refused. */
  closingUntil?: number | undefined;
  /**
   * The conditions that each S3 server was found not to implement, since the settings were given.
   */
  lacked?: LackedConditions | undefined;
}

/** Ends the work that was under way when the mount was unmounted. */
export class Unmounted extends Error {
  constructor() {
    super("it has been unmounted");
  }
}

/**
 * Where a mount is, and how it is set up. An admin can change the setup while work is under way.
 */
export class MountConfig {
  readonly index: number;
  /** The path of the mount point. */
  readonly keys: Keys;
  state: MountState;
  /** This object is replaced whenever the settings are, so a job can compare it to detect that. */
  sources: Sources;
  readonly #db: Database;
  readonly #runtime: Runtime;
  readonly #env: object;

  constructor(
    db: Database,
    runtime: Runtime,
    env: object,
    { index, keys }: { index: number; keys: Keys },
  ) {
    this.index = index;
    this.keys = keys;
    this.#db = db;
    this.#runtime = runtime;
    this.#env = env;
    const json = db.value<string>("SELECT state FROM mount");
    this.state = json === undefined ? { draining: [] } : (JSON.parse(json) as MountState);
    this.sources = this.#openSources();
  }

  get settings(): MountSettings {
    if (!this.state.settings) throw new Unmounted();
    return this.state.settings;
  }

  update(changes: Partial<MountState>): void {
    this.state = { ...this.state, ...("settings" in changes && { lacked: undefined }), ...changes };
    this.#db.run("DELETE FROM mount");
    this.#db.run("INSERT INTO mount (state) VALUES (?)", JSON.stringify(this.state));
    this.#db.wakeAt(this.state.walkDue);
    if ("settings" in changes) this.sources = this.#openSources();
  }

  isWritable(source: string): boolean {
    return !this.settings.readOnly && this.sources.find(source)?.readOnly === false;
  }

  /** Turns a path below the mount into the one that users write. */
  fullPath(path: string): string {
    return `/${[...this.keys, path].join("/")}`.replace(/\/$/, "");
  }

  #openSources(): Sources {
    const { settings, lacked } = this.state;
    return new Sources(this.#env, this.#runtime, settings?.sources ?? [], lacked, (lacked) => {
      if (this.state.settings === settings) this.update({ lacked });
    });
  }
}
