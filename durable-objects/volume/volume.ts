import type { SlotRange } from "../../protocol/format/slots.ts";
import { LIMITS, SECOND } from "../../protocol/model/limits.ts";
import type { Runtime } from "../../protocol/model/runtime.ts";
import type { Endpoint } from "../../protocol/wire/endpoints.ts";
import type { ChunkStore } from "../blobs/chunk-store.ts";
import { type AlarmTask, resumeAlarmTasks, runAlarmTasks } from "../platform/alarm-tasks.ts";
import type { Database } from "../platform/database.ts";
import { callEach } from "../platform/fan-out.ts";
import type { VolumeRef } from "../platform/identity.ts";
import { migrate, schemaVersion } from "../platform/migrations.ts";
import type { LiveMembers, Member, MemberStub } from "./members.ts";
import { Mounts } from "./mounts.ts";
import { Recovery } from "./recovery.ts";
import { type DismissStub, Revocations } from "./revocations.ts";
import { VOLUME_MIGRATIONS } from "./schema.ts";
import { type SplitCoordinatorStub, Splits } from "./splits.ts";
import { type QuotaShardStub, Surveys } from "./surveys.ts";
import { Tokens } from "./tokens.ts";

/** It is stored as JSON and passed by RPC, so its fields never change. */
export interface VolumeSettings extends Pick<VolumeRef, "locationHint" | "jurisdiction"> {
  shards: number;
  splitEntries?: number | undefined;
  quotaBytes?: number | null | undefined;
}

/** It is stored as JSON and passed by RPC, so its fields never change. */
export interface VolumeInfo {
  name: string;
  ref: VolumeRef;
  settings: VolumeSettings;
  createdAt: number;
}

/** It is passed to the Worker by RPC, so its fields never change. */
export interface LiveVolume extends VolumeInfo {
  /** The ranges of both halves of each split that has been decided. */
  ranges: SlotRange[];
}

export interface VolumeSetup {
  db: Database;
  runtime: Runtime;
  graceMs: number;
  member(volume: VolumeRef, endpoint: Member): MemberStub;
  shard(volume: VolumeRef, index: number): QuotaShardStub;
  splitCoordinator(volume: VolumeRef): SplitCoordinatorStub;
  endpoint(volume: VolumeRef, endpoint: Endpoint): DismissStub;
  catalog(): { add(name: string): Promise<void>; remove(name: string): Promise<void> };
  chunks(volume: VolumeRef): ChunkStore;
  report(what: string, error: unknown): void;
}

/**
 * A volume's states, in order. They are stored, so they never change.
 * - `creating`: its first shards are being provisioned.
 * - `live`: it serves calls.
 * - `retiring`: its members are deleting their storage.
 * - `clearing`: its chunks await the grace period, and are then deleted.
 */
type State = "creating" | "live" | "retiring" | "clearing";

/** The alarm finishes a creation or a deletion that has not ended after this long. */
const RESUME_MS = 10 * SECOND;
/**
 * On the Free plan an alarm can make 1,000 calls to objects and to R2. A survey takes up to 512,
 * revocations 368, splits 32 and recovery 32, which leaves this much for clearing a deleted volume.
 */
const PER_ALARM = { pages: 20, mounts: 24 };
/**
 * A deletion retires the live mounts, and the unmounted ones below this index. There may be
 * thousands of others, so they retire while the volume is `clearing`.
 */
const MOUNTS_RETIRED_AT_ONCE = 128;

/**
 * Creates, keeps and deletes the volumes of one name, of which at most one is live. Each step is
 * stored before it is taken and is safe to repeat, so the next call or alarm finishes what a crash
 * interrupted.
 */
export class Volume {
  readonly #setup: VolumeSetup;
  readonly #splits: Splits;
  readonly #tokens: Tokens;
  readonly #revocations: Revocations;
  readonly #surveys: Surveys;
  readonly #mounts: Mounts;
  readonly #recovery: Recovery;
  #queue: Promise<unknown> = Promise.resolve();
  /** The last step that called many members, and those of them that failed. */
  #failedStep: { step: string; members: Member[] } | undefined;

  constructor(setup: VolumeSetup) {
    this.#setup = setup;
    const { db, runtime } = setup;
    this.#mounts = new Mounts(db);
    this.#splits = new Splits({
      db,
      runtime,
      coordinator: setup.splitCoordinator,
      addShard: (volumeId, range) => this.#addShard(volumeId, range),
      onComplete: () => this.#surveyIfQuota(),
      report: setup.report,
    });
    this.#revocations = new Revocations({
      db,
      runtime,
      endpoint: setup.endpoint,
      members: () => this.#members(this.#splits.targets()),
    });
    this.#tokens = new Tokens({ db, runtime, revocations: this.#revocations });
    this.#surveys = new Surveys({
      db,
      runtime,
      shard: setup.shard,
      members: () => this.#members(this.#splits.ranges().map(({ index }) => index)),
      quotaBytes: () => this.#find("live")?.settings.quotaBytes ?? null,
    });
    this.#recovery = new Recovery({
      db,
      runtime,
      wakeCoordinator: async (index) => {
        const volume = this.#find("live")?.ref;
        if (volume) await setup.member(volume, { role: "coordinator", index }).wake();
      },
    });
    if (!this.#hasTables()) return;
    migrate(db, VOLUME_MIGRATIONS);
    resumeAlarmTasks(this.#tasks(), db);
  }

  describe(): Promise<LiveVolume | null> {
    return this.#serially(async () => this.#live() ?? null);
  }

  /** Creates the volume, unless one of this name exists. */
  create(name: string, settings: VolumeSettings): Promise<{ info: LiveVolume; created: boolean }> {
    return this.#serially(async () => {
      const existing = this.#live();
      if (existing) return { info: existing, created: false };

      const { db, runtime } = this.#setup;
      const { shards, splitEntries, locationHint, jurisdiction } = settings;
      const ref = {
        id: runtime.uniqueId(),
        name,
        key: runtime.uniqueId() + runtime.uniqueId(),
        baseDepth: Math.log2(shards),
        splitEntries,
        locationHint,
        jurisdiction,
      };
      const info = { name, ref, settings, createdAt: runtime.now() };
      migrate(db, VOLUME_MIGRATIONS);
      db.run(
        "INSERT INTO volumes (id, state, due, info, mounts) VALUES (?, '', NULL, ?, 0)",
        ref.id,
        JSON.stringify(info),
      );
      this.#enter(info, "creating", RESUME_MS);
      await this.#finishTransitions();
      await this.#surveys.sweep();
      return { info: { ...info, ranges: [] }, created: true };
    });
  }

  /** Coordinators are set up on first use: a volume of one shard never needs any. */
  addCoordinator(index: number): Promise<VolumeInfo | null> {
    return this.#serially(async () => {
      const info = this.#find("live");
      if (info) await this.#provision(info.ref, { role: "coordinator", index });
      return info ?? null;
    });
  }

  /**
   * Provisions the mount at this path, or says why it cannot. It gives null if no volume is live.
   */
  addMount(keys: string[]) {
    return this.#serially(async () => {
      const volume = this.#find("live")?.ref;
      if (!volume) return null;
      const record = this.#mounts.findOrAdd(keys);
      if (typeof record === "string") return record;
      const { index } = record;
      await this.#setup
        .member(volume, { role: "mount", index })
        .provision({ volume, index, mountKeys: keys });
      return record;
    });
  }

  /** The live volume's mounts, or nothing if no volume is live. */
  get mounts(): Mounts | undefined {
    return this.#find("live") && this.#mounts;
  }

  requestSplit(volumeId: string, source: SlotRange): boolean {
    const ref = this.#find("live")?.ref;
    return ref?.id === volumeId && this.#splits.request(ref, source);
  }

  requestSurvey(volumeId: string): void {
    if (this.#find("live")?.ref.id === volumeId) this.#surveys.request();
  }

  requestRecovery(volumeId: string): void {
    if (this.#find("live")?.ref.id === volumeId) this.#recovery.request();
  }

  /** Sets or removes the quota. Every shard has been told by the time that this returns. */
  async setQuota(quotaBytes: number | null): Promise<void> {
    const info = this.#find("live");
    if (!info) return;
    const changed = JSON.stringify({ ...info, settings: { ...info.settings, quotaBytes } });
    this.#setup.db.run("UPDATE volumes SET info = ? WHERE id = ?", changed, info.ref.id);
    this.#surveys.request();
    await this.#surveys.sweep();
  }

  /** The live volume's access tokens, or nothing if no volume is live. */
  get tokens(): Tokens | undefined {
    return this.#find("live") && this.#tokens;
  }

  /** What the Worker needs to check a token or a link: the volume's id and key, and the record. */
  authority(tokenId: string) {
    const info = this.#find("live");
    return info
      ? { volumeId: info.ref.id, key: info.ref.key, token: this.#tokens.find(tokenId) }
      : null;
  }

  /**
   * Deletes the live volume. Its name is free and its files are gone on return, and its chunks go
   * after the grace period.
   */
  delete(): Promise<boolean> {
    return this.#serially(async () => {
      const info = this.#find("live");
      if (!info) return false;
      this.#enter(info, "retiring", RESUME_MS);
      await this.#finishTransitions();
      return true;
    });
  }

  async alarm(): Promise<void> {
    if (this.#hasTables()) await runAlarmTasks(this.#tasks(), this.#setup);
  }

  #tasks(): AlarmTask[] {
    const sweep = async () => {
      await this.#serially(async () => {});
      await this.#clear();
    };
    const nextDue = () => this.#setup.db.value<number>("SELECT min(due) FROM volumes");
    const others = [{ sweep, nextDue }, this.#recovery, this.#splits, this.#surveys];
    return this.#revocations.aheadOf(others);
  }

  /** Runs `work` after all earlier work, and after finishing whatever a crash interrupted. */
  #serially<T>(work: () => Promise<T>): Promise<T> {
    const done = this.#queue.then(() => this.#finishTransitions()).then(work);
    this.#queue = done.catch(() => {});
    return done;
  }

  /** Takes a volume that is `creating` to `live`, and one that is `retiring` to `clearing`. */
  async #finishTransitions(): Promise<void> {
    const { catalog, member, graceMs } = this.#setup;
    const creating = this.#find("creating");
    if (creating) {
      await catalog().add(creating.name);
      const shards = endpoints("shard", creating.settings.shards);
      await this.#callAll(`create ${creating.ref.id}`, shards, (shard) =>
        this.#provision(creating.ref, shard),
      );
      this.#enter(creating, "live");
      this.#surveyIfQuota();
    }
    const retiring = this.#find("retiring");
    if (retiring) {
      const mounts = this.#mounts.all();
      const members = [
        ...endpoints("coordinator", LIMITS.coordinators),
        ...endpoints("shard", retiring.settings.shards),
        ...this.#splits.targets().map((index) => ({ role: "shard", index }) as const),
        ...mounts
          .filter(({ index, isLive }) => isLive || index < MOUNTS_RETIRED_AT_ONCE)
          .map(({ index }) => ({ role: "mount", index }) as const),
      ];
      await this.#callAll(`retire ${retiring.ref.id}`, members, (endpoint) =>
        member(retiring.ref, endpoint).retire(),
      );
      await catalog().remove(retiring.name);
      this.#noteUnretiredMounts(retiring.ref, mounts.length);
      this.#splits.forgetAll();
      this.#tokens.forgetAll();
      this.#mounts.forgetAll();
      this.#enter(retiring, "clearing", graceMs);
    }
  }

  /** Calls each member, and throws if any fails. The next try at `step` calls only those. */
  async #callAll(step: string, all: Member[], call: (member: Member) => Promise<void>) {
    const members = this.#failedStep?.step === step ? this.#failedStep.members : all;
    const { failed, error } = await callEach(members, call);
    this.#failedStep = { step, members: failed };
    if (failed.length > 0) throw error;
  }

  #noteUnretiredMounts({ id }: VolumeRef, count: number): void {
    this.#setup.db.run("UPDATE volumes SET mounts = ? WHERE id = ?", count, id);
  }

  /** Takes the next step in clearing away a deleted volume: its old mounts, and then its chunks. */
  async #clear(): Promise<void> {
    const { db, runtime, chunks, member } = this.#setup;
    const query = "SELECT info, mounts FROM volumes WHERE state = 'clearing' AND due <= ? LIMIT 1";
    const row = db.first<{ info: string; mounts: number }>(query, runtime.now());
    const info = parseInfo(row?.info);
    if (!row || !info) return;
    if (row.mounts > MOUNTS_RETIRED_AT_ONCE) {
      const from = Math.max(MOUNTS_RETIRED_AT_ONCE, row.mounts - PER_ALARM.mounts);
      const mounts = endpoints("mount", row.mounts).slice(from);
      await this.#callAll(`clear ${info.ref.id} ${from}`, mounts, (mount) =>
        member(info.ref, mount).retire(),
      );
      return this.#noteUnretiredMounts(info.ref, from);
    }
    for (let page = 0; page < PER_ALARM.pages; page++) {
      if (!(await chunks(info.ref).clearSome())) continue;
      db.run("DELETE FROM volumes WHERE id = ?", info.ref.id);
      return;
    }
  }

  /**
   * Provisions a split's target. It runs serially, so that a deletion cannot miss the new shard.
   */
  #addShard(volumeId: string, range: SlotRange): Promise<VolumeRef | undefined> {
    return this.#serially(async () => {
      const { ref: volume, settings } = this.#find("live") ?? {};
      if (volume?.id !== volumeId) return undefined;
      await this.#setup.member(volume, { role: "shard", ...range }).provision({ volume, ...range });
      // The shard is told the quota now, since it serves calls before its first survey.
      const quota = settings?.quotaBytes;
      if (quota === undefined) return volume;
      const share = { round: 0, quota, own: 0, others: 0, shards: 1 };
      await this.#setup.shard(volume, range.index).setShare(share);
      return volume;
    });
  }

  #surveyIfQuota(): void {
    if (this.#find("live")?.settings.quotaBytes !== undefined) this.#surveys.request();
  }

  #members(laterShards: readonly number[]): LiveMembers | undefined {
    const info = this.#find("live");
    if (!info) return undefined;
    const first = endpoints("shard", info.settings.shards).map(({ index }) => index);
    const mounts = this.#mounts.all().flatMap(({ index, isLive }) => (isLive ? [index] : []));
    return { volume: info.ref, shards: [...new Set([...first, ...laterShards])], mounts };
  }

  #live(): LiveVolume | undefined {
    const info = this.#find("live");
    return info && { ...info, ranges: this.#splits.ranges() };
  }

  #provision(volume: VolumeRef, endpoint: Member): Promise<void> {
    return this.#setup.member(volume, endpoint).provision({ volume, index: endpoint.index });
  }

  #enter({ ref }: VolumeInfo, state: State, resumeInMs?: number): void {
    const { db, runtime } = this.#setup;
    const due = resumeInMs === undefined ? undefined : runtime.now() + resumeInMs;
    db.run("UPDATE volumes SET state = ?, due = ? WHERE id = ?", state, due ?? null, ref.id);
    db.wakeAt(due);
  }

  #find(state: State): VolumeInfo | undefined {
    if (!this.#hasTables()) return undefined;
    return parseInfo(this.#setup.db.value("SELECT info FROM volumes WHERE state = ?", state));
  }

  /** The tables are made with the first volume, so asking about an unused name stores nothing. */
  #hasTables(): boolean {
    return schemaVersion(this.#setup.db) > 0;
  }
}

function parseInfo(json: string | undefined): VolumeInfo | undefined {
  return json === undefined ? undefined : (JSON.parse(json) as VolumeInfo);
}

function endpoints(role: Member["role"], count: number): Member[] {
  return Array.from({ length: count }, (_, index) => ({ role, index }));
}
