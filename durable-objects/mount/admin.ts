import { FsError } from "../../protocol/model/errors.ts";
import { MINUTE } from "../../protocol/model/limits.ts";
import { parsePath, startsWith } from "../../protocol/model/path.ts";
import type { Runtime } from "../../protocol/model/runtime.ts";
import {
  addressOf,
  type MountAction,
  type MountSettings,
  type SourceSettings,
} from "../../protocol/wire/mounts.ts";
import type { Database } from "../platform/database.ts";
import type { Removals } from "./calls/removals.ts";
import type { Explorer } from "./discovery/explorer.ts";
import type { LackedConditions, Sources } from "./sources/sources.ts";
import type { MountConfig } from "./state/config.ts";
import type { DirtyPaths } from "./state/dirty.ts";
import type { Freshness } from "./state/freshness.ts";
import type { Inventory, KnownFile, SourceKey } from "./state/inventory.ts";
import { join } from "./state/paths.ts";
import type { Summaries } from "./state/summaries.ts";
import { EMPTIED_AT_UNMOUNT } from "./state/tables.ts";
import type { MountTree } from "./state/tree.ts";

/** How long writes are refused for an unmount, at most. */
const CLOSING_MS = MINUTE;

interface Deps {
  db: Database;
  runtime: Runtime;
  config: MountConfig;
  tree: MountTree;
  summaries: Pick<Summaries, "want" | "forgetAll">;
  inventory: Pick<Inventory, "at" | "copiesAt" | "copiesOf">;
  dirty: DirtyPaths;
  freshness: Pick<Freshness, "doubt" | "forgetAll">;
  explorer: Pick<Explorer, "reach">;
  removals: Pick<Removals, "isIdle" | "end">;
}

/**
 * What an admin can ask of a mount: to configure, sync, refresh or unmount it, to drain a source,
 * and to migrate a file. Only a forced unmount drops changes that have yet to be written back.
 */
export class Admin {
  readonly #deps: Deps;

  constructor(deps: Deps) {
    this.#deps = deps;
  }

  /** Sets the mount up, or changes its sources and settings while it is in use. */
  configure(settings: MountSettings): void {
    const { db, config, tree } = this.#deps;
    const { sources, state } = config;
    const isGone = (old: SourceSettings) =>
      !settings.sources.some((it) => it.name === old.name && addressOf(it) === addressOf(old));
    const gone = sources.all.filter(isGone).map(({ name }) => name);
    const isSuspended = ({ name }: SourceSettings) =>
      settings.readOnly || settings.sources.find((it) => it.name === name)?.readOnly;
    const losesWrites = sources.all.some((it) => config.isWritable(it.name) && isSuspended(it));
    if ((gone.length > 0 || losesWrites) && !this.#isClean) {
      throw new FsError("EBUSY", "changes have yet to be written back: sync the mount first");
    }
    const addresses = (of: MountSettings) => JSON.stringify(of.sources.map(addressOf));
    const isOtherTree = state.settings && addresses(state.settings) !== addresses(settings);
    db.transact(() => {
      for (const name of gone) db.run("DELETE FROM objects WHERE source = ?", name);
      config.update({
        settings,
        draining: state.draining.filter((name) => !gone.includes(name)),
      });
      tree.createMountPoint();
      if (isOtherTree) tree.announceNewTree();
      this.#refresh();
    });
  }

  /** Starts an action, and gives the time to pass to `outstanding` to learn when it has ended. */
  async act(action: MountAction): Promise<number> {
    const { dirty } = this.#deps;
    if (action.action === "refresh") this.#refresh();
    if (action.action === "drain") this.#drain(action.source);
    if (action.action === "migrate") await this.#migrate(action.path, action.source);
    return action.action === "sync" || action.action === "migrate" ? dirty.makeDue() : Infinity;
  }

  /**
   * Reports on the paths that became dirty no later than `since`. `working` is 1 while any of them
   * has yet to succeed or fail. After that it is 0, and `failing` counts those that have failed.
   */
  outstanding(since: number): { working: number; failing: number } {
    const { db, removals } = this.#deps;
    const until = Math.min(since, Number.MAX_SAFE_INTEGER);
    // A sync polls this, so the rows are counted only once the work has ended.
    const isWorking = db.any("SELECT 1 FROM dirty WHERE since <= ? AND failures = 0", until);
    if (isWorking || (since === Infinity && !removals.isIdle)) return { working: 1, failing: 0 };
    return {
      working: 0,
      failing: db.value("SELECT count(*) FROM dirty WHERE since <= ?", until) ?? 0,
    };
  }

  /** Begins an unmount. Writes are refused for a while, so that the write-back can catch up. */
  beginClosing(): void {
    const { config, runtime } = this.#deps;
    config.update({ closingUntil: runtime.now() + CLOSING_MS });
  }

  /**
   * Unmounts, and says whether it did. Unless it is forced, a mount that still has changes to write
   * back stays, and takes writes again.
   */
  async close(isForced: boolean): Promise<boolean> {
    const { db, config, dirty, tree, removals, summaries } = this.#deps;
    const { sources } = config;
    if (!isForced && !this.#isClean) {
      config.update({ closingUntil: undefined });
      return false;
    }
    // The multipart uploads are aborted before the journals go, so that a crash loses no id.
    const aborted = await abortAll(sources, dirty.openUploads());
    if (!isForced && !this.#isClean) return this.close(false);
    const uploads = dirty.openUploads().filter(({ id }) => !aborted.includes(id));
    db.transact(() => {
      tree.removeAll();
      removals.end();
      for (const table of EMPTIED_AT_UNMOUNT) db.run(`DELETE FROM ${table}`);
      summaries.forgetAll();
      config.update({
        settings: undefined,
        draining: [],
        walkDue: undefined,
        closingUntil: undefined,
      });
    });
    await abortAll(sources, uploads);
    return true;
  }

  /**
   * The objects from which a foreign blob can be read. With `isDoubted`, a reader has found them
   * gone, so the next call on their path looks it up again.
   */
  copiesOf(blob: string, isDoubted: boolean, lacked: LackedConditions = {}) {
    const { inventory, freshness, config } = this.#deps;
    const { sources } = config;
    sources.noteLacked(lacked);
    const copies = inventory.copiesOf(blob);
    if (isDoubted) for (const { directory, name } of copies) freshness.doubt(join(directory, name));
    return {
      copies: copies.map(({ source, key, etag }) => ({ source, key, etag })),
      sources: sources.all.filter(({ name }) => copies.some(({ source }) => source === name)),
      lacked: sources.lacked,
    };
  }

  /**
   * Makes all that is known of the sources stale, and asks for a rebalance if one could be needed.
   */
  #refresh(): void {
    const { freshness, summaries, config, runtime } = this.#deps;
    const { sources, settings, state } = config;
    freshness.forgetAll();
    summaries.forgetAll();
    for (const { name } of sources.all) summaries.want(name);
    if (settings.readOnly || (settings.copies === 1 && state.draining.length === 0)) return;
    config.update({ walkDue: Math.max(runtime.now(), (state.walkDue ?? 0) + 1) });
  }

  /** Starts to move every file out of a source, into the others. */
  #drain(source: string): void {
    const { config } = this.#deps;
    this.#requireWritable(source);
    const draining = [...new Set([...config.state.draining, source])];
    const left = config.sources.all.filter(
      ({ name }) => config.isWritable(name) && !draining.includes(name),
    );
    if (left.length < config.settings.copies) {
      throw new FsError("EINVAL", "too few writable sources would be left to take its files");
    }
    config.update({ draining, walkDue: undefined });
    this.#refresh();
  }

  /** Marks one file dirty, so that its write-back moves it to the source `destination`. */
  async #migrate(fullPath: string, destination: string): Promise<void> {
    const { tree, dirty, inventory, explorer, config } = this.#deps;
    const { keys } = parsePath(fullPath);
    if (!startsWith(keys, config.keys) || keys.includes(".."))
      throw new FsError("EINVAL", "the path is not in this mount");
    const path = keys.slice(config.keys.length).join("/");
    this.#requireWritable(destination);
    if (config.state.draining.includes(destination))
      throw new FsError("EINVAL", "that source is being drained");
    for await (const _ of explorer.reach(path, true));
    const file = tree.fileAt(path);
    if (!file)
      throw new FsError(tree.directoryAt(path) ? "EISDIR" : "ENOENT", `${fullPath} is no file`);
    const [shown] = inventory.copiesAt(path);
    const isOtherVersion = ({ source, blob }: KnownFile) =>
      source === destination && blob !== shown?.blob;
    if (inventory.at(path).files.some(isOtherVersion)) {
      throw new FsError("EEXIST", `"${destination}" has another version of it`);
    }
    dirty.mark(path, file, 0);
    dirty.amend(path, (journal) => Object.assign(journal, { destination }));
  }

  #requireWritable(source: string): void {
    const { config } = this.#deps;
    if (!config.sources.find(source))
      throw new FsError("EINVAL", `there is no source named "${source}"`);
    if (!config.isWritable(source)) throw new FsError("EROFS", `source "${source}" is read-only`);
  }

  get #isClean(): boolean {
    const { db, removals } = this.#deps;
    return removals.isIdle && !db.any("SELECT 1 FROM dirty");
  }
}

/**
 * Tries to abort each multipart upload, and gives all their ids. It ignores failures, since a
 * forced unmount has to end even when a source is down.
 */
async function abortAll(sources: Sources, uploads: readonly (SourceKey & { id: string })[]) {
  await Promise.allSettled(
    uploads.map(({ source, key, id }) => sources.call(source, "abortUpload", key, id)),
  );
  return uploads.map(({ id }) => id);
}
