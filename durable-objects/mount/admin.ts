import { FsError } from "../../protocol/model/errors.ts";
import { MINUTE } from "../../protocol/model/limits.ts";
import { parsePath, startsWith } from "../../protocol/model/path.ts";
import { sleep } from "../../protocol/model/runtime.ts";
import {
  addressOf,
  type MountAction,
  type MountSettings,
  type MountStatus,
  type SourceSettings,
} from "../../protocol/wire/mounts.ts";
import type { LackedConditions, Sources } from "./sources/sources.ts";
import type { DirtyRow } from "./state/dirty.ts";
import type { Holder } from "./state/inventory.ts";
import { join } from "./state/paths.ts";
import type { MountContext } from "./wiring.ts";

const LISTED = 100;
const POLL_MS = { first: 5, most: 250 };
const CLOSING_MS = MINUTE;
const TABLES = ["objects", "listings", "kept", "dirty", "conflicts", "rests"];

/** What an admin can ask of a mount. */
export class Admin {
  readonly #mount: MountContext;

  constructor(mount: MountContext) {
    this.#mount = mount;
  }

  /** Mounts, or changes the sources and settings while it is in use. */
  configure(settings: MountSettings): void {
    const mount = this.#mount;
    const { db, sources, state } = mount;
    const isGone = (old: SourceSettings) =>
      !settings.sources.some((it) => it.name === old.name && addressOf(it) === addressOf(old));
    const gone = sources.all.filter(isGone).map(({ name }) => name);
    const isSuspended = ({ name }: SourceSettings) =>
      settings.readOnly || settings.sources.find((it) => it.name === name)?.readOnly;
    const losesWrites = sources.all.some((it) => mount.isWritable(it.name) && isSuspended(it));
    if ((gone.length > 0 || losesWrites) && !this.#isClean) {
      throw new FsError("EBUSY", "changes have yet to be written back: sync the mount first");
    }
    const addresses = (of: MountSettings) => JSON.stringify(of.sources.map(addressOf));
    const isOtherTree = state.settings && addresses(state.settings) !== addresses(settings);
    db.transact(() => {
      for (const name of gone) db.run("DELETE FROM objects WHERE source = ?", name);
      mount.update({ settings, draining: state.draining.filter((name) => !gone.includes(name)) });
      mount.tree.plant();
      if (isOtherTree) mount.store.changed(mount.keys, "name", 0);
      this.#refresh();
    });
  }

  /** Gives the time up to which `outstanding` should be asked. */
  async act(action: MountAction): Promise<number> {
    const mount = this.#mount;
    if (action.action === "refresh") this.#refresh();
    if (action.action === "drain") this.#drain(action.source);
    if (action.action === "migrate") await this.#migrate(action.path, action.source);
    return action.action === "sync" || action.action === "migrate" ? mount.dirty.hurry() : Infinity;
  }

  /** Of the paths that were dirty by then: whether any is still being tried, or how many have failed. */
  outstanding(since: number): { working: number; failing: number } {
    const { db, removals } = this.#mount;
    const until = Math.min(since, Number.MAX_SAFE_INTEGER);
    // It is asked again and again during a sync, so it counts only once the work has ended.
    const isWorking = db.any("SELECT 1 FROM dirty WHERE since <= ? AND failures = 0", until);
    if (isWorking || (since === Infinity && !removals.isIdle)) return { working: 1, failing: 0 };
    return {
      working: 0,
      failing: db.value("SELECT count(*) FROM dirty WHERE since <= ?", until) ?? 0,
    };
  }

  /** Resolves when what a path holds now is in its sources. */
  async flush(path: string): Promise<void> {
    const { dirty, runtime } = this.#mount;
    if (!dirty.find(path)) return;
    // A write-back that is under way may have begun before the last write, so it can take two.
    for (let rounds = 0; rounds < 2; rounds++) {
      const { since } = dirty.find(path) ?? {};
      dirty.hurryBelow(path);
      dirty.hurry(path);
      for (let ms = POLL_MS.first; ; ms = Math.min(2 * ms, POLL_MS.most)) {
        const row = dirty.find(path);
        if (!row) return;
        if (row.failures > 0)
          throw new FsError("EIO", `it is durable here, but not written back: ${row.error}`);
        if (row.since !== since) break;
        await sleep(runtime, ms);
      }
    }
  }

  /** Refuses writes for a while, so that it can get clean. */
  beginClosing(): void {
    this.#mount.update({ closingUntil: this.#mount.runtime.now() + CLOSING_MS });
  }

  /** Says whether it is unmounted now. Otherwise it takes writes again. */
  async close(isForced: boolean): Promise<boolean> {
    const mount = this.#mount;
    const { db, sources } = mount;
    if (!isForced && !this.#isClean) {
      mount.update({ closingUntil: undefined });
      return false;
    }
    // The journals have the uploads' ids until those are aborted, in case of a crash.
    const aborted = await abortAll(sources, mount.dirty.openUploads());
    if (!isForced && !this.#isClean) return this.close(false);
    const uploads = mount.dirty.openUploads().filter(({ id }) => !aborted.includes(id));
    db.transact(() => {
      mount.tree.uproot();
      mount.removals.end();
      for (const table of TABLES) db.run(`DELETE FROM ${table}`);
      mount.summaries.forgetAll();
      mount.update({
        settings: undefined,
        draining: [],
        walkDue: undefined,
        closingUntil: undefined,
      });
      mount.store.watches.logClosing(mount.keys);
    });
    await abortAll(sources, uploads);
    return true;
  }

  /** Where a version's bytes can be read. With `isDoubted`, a reader has found them gone. */
  copiesOf(blob: string, isDoubted: boolean, lacked: LackedConditions = {}) {
    const { inventory, explorer, sources } = this.#mount;
    sources.noteLacked(lacked);
    const copies = inventory.copiesOf(blob);
    if (isDoubted) for (const { directory, name } of copies) explorer.doubt(join(directory, name));
    return {
      copies: copies.map(({ source, key, etag }) => ({ source, key, etag })),
      sources: sources.all.filter(({ name }) => copies.some(({ source }) => source === name)),
      lacked: sources.lacked,
    };
  }

  status(): MountStatus | null {
    const mount = this.#mount;
    const { db, state, sources, summaries } = mount;
    if (!state.settings) return null;
    const rows = (condition: string) =>
      db.all<DirtyRow>(
        `SELECT path, error FROM dirty WHERE ${condition} ORDER BY since LIMIT ${LISTED}`,
      );
    const conflicts = db.all<{ path: string; error: string; time: number }>(
      "SELECT * FROM conflicts",
    );
    return {
      path: mount.fullPath(""),
      settings: state.settings,
      sources: sources.all.map(({ name }) => ({
        name,
        isDraining: state.draining.includes(name),
        hasSummary: summaries.isTrusted(name),
        ...sources.healthOf(name),
      })),
      dirty: this.#count(),
      dirtyPaths: rows("true").map(({ path }) => mount.fullPath(path)),
      failing: this.#count("error IS NOT NULL"),
      failures: rows("error IS NOT NULL").map(({ path, error }) => ({
        path: mount.fullPath(path),
        error: error ?? "",
      })),
      conflicts: conflicts.map(({ path, error, time }) => ({
        path: mount.fullPath(path),
        error,
        time: new Date(time).toISOString(),
      })),
      isWalking: state.walkDue !== undefined,
    };
  }

  #refresh(): void {
    const mount = this.#mount;
    const { explorer, summaries, sources, settings, state } = mount;
    explorer.forgetAll();
    summaries.forgetAll();
    for (const { name } of sources.all) summaries.want(name);
    if (settings.readOnly || (settings.copies === 1 && state.draining.length === 0)) return;
    mount.update({ walkDue: Math.max(mount.runtime.now(), (state.walkDue ?? 0) + 1) });
  }

  #drain(source: string): void {
    const mount = this.#mount;
    this.#requireWritable(source);
    const draining = [...new Set([...mount.state.draining, source])];
    const left = mount.sources.all.filter(
      ({ name }) => mount.isWritable(name) && !draining.includes(name),
    );
    if (left.length < mount.settings.copies) {
      throw new FsError("EINVAL", "too few writable sources would be left to take its files");
    }
    mount.update({ draining, walkDue: undefined });
    this.#refresh();
  }

  async #migrate(fullPath: string, destination: string): Promise<void> {
    const mount = this.#mount;
    const { tree, dirty, inventory, explorer } = mount;
    const { keys } = parsePath(fullPath);
    if (!startsWith(keys, mount.keys) || keys.includes(".."))
      throw new FsError("EINVAL", "the path is not in this mount");
    const path = keys.slice(mount.keys.length).join("/");
    this.#requireWritable(destination);
    if (mount.state.draining.includes(destination))
      throw new FsError("EINVAL", "that source is being drained");
    for await (const _ of explorer.reach(path, true));
    const file = tree.fileAt(path);
    if (!file)
      throw new FsError(tree.directoryAt(path) ? "EISDIR" : "ENOENT", `${fullPath} is no file`);
    const [shown] = inventory.copiesAt(path);
    if (
      inventory
        .at(path)
        .files.some(({ source, blob }) => source === destination && blob !== shown?.blob)
    ) {
      throw new FsError("EEXIST", `"${destination}" has another version of it`);
    }
    dirty.mark(path, file, 0);
    dirty.amend(path, (journal) => Object.assign(journal, { destination }));
  }

  #requireWritable(source: string): void {
    if (!this.#mount.sources.find(source))
      throw new FsError("EINVAL", `there is no source named "${source}"`);
    if (!this.#mount.isWritable(source))
      throw new FsError("EROFS", `source "${source}" is read-only`);
  }

  get #isClean(): boolean {
    const { db, removals } = this.#mount;
    return removals.isIdle && !db.any("SELECT 1 FROM dirty");
  }

  #count(condition = "true"): number {
    return this.#mount.db.value(`SELECT count(*) FROM dirty WHERE ${condition}`) ?? 0;
  }
}

/** Gives the ids of those that it has tried. A forced unmount has to end, even with a source down. */
async function abortAll(sources: Sources, uploads: readonly (Holder & { id: string })[]) {
  await Promise.allSettled(
    uploads.map(({ source, key, id }) => sources.call(source, "abortUpload", key, id)),
  );
  return uploads.map(({ id }) => id);
}
