import type { ChunkId } from "../../protocol/chunks.ts";
import { systemRuntime } from "../../protocol/runtime.ts";
import type { Scope } from "../../protocol/scope.ts";
import type { Database } from "../common/database.ts";
import { type Env, tuningOf, volumeStub } from "../common/environment.ts";
import type { Line } from "../common/frames.ts";
import type { Identity } from "../common/identity.ts";
import { MemberObject } from "../common/member.ts";
import type { Claim, Decision, Prepare, Recheck } from "../common/two-phase.ts";
import { VolumeChunks } from "../common/volume-chunks.ts";
import type { AuditCursor, Edge } from "./audit.ts";
import type { Share } from "./quota.ts";
import { SHARD_MIGRATIONS } from "./schema.ts";
import { Shard } from "./shard.ts";
import type { Cursor, Parcel } from "./splitting/parcels.ts";
import type { Arrived } from "./splitting/target.ts";
import type { ShardSetup } from "./store.ts";
import { MemoryBudget } from "./trie.ts";

/** One for the isolate, whose 128 MB all its objects and requests share. */
export const cacheMemory = new MemoryBudget(0);

export function shardSetupOf(
  env: Env,
  db: Database,
  identity: Identity,
  lines: () => Line[],
): ShardSetup {
  const { volume } = identity;
  const tuning = tuningOf(env);
  cacheMemory.resize(tuning.cacheBytes);
  return {
    ...{ db, identity, lines, tuning },
    memory: cacheMemory,
    runtime: systemRuntime,
    chunks: new VolumeChunks(env, volume),
    nudge: (range) => volumeStub(env, volume.name).requestSplit(volume.id, range),
    requestSurvey: () => volumeStub(env, volume.name).requestSurvey(volume.id),
    requestRecovery: () => volumeStub(env, volume.name).requestRecovery(volume.id),
    report: console.error,
  };
}

export class ShardObject extends MemberObject<Shard> {
  constructor(ctx: DurableObjectState, env: Env) {
    super(ctx, env, {
      migrations: SHARD_MIGRATIONS,
      open: (db, identity, lines) => new Shard(shardSetupOf(env, db, identity, lines)),
    });
  }

  async claim(request: Claim) {
    return this.logic?.transactions.claim(request) ?? null;
  }

  async recheck(request: Recheck) {
    return this.logic?.transactions.recheck(request) ?? null;
  }

  async prepare(request: Prepare) {
    return this.logic?.transactions.prepare(request) ?? null;
  }

  finish(transactionId: string, decision: Decision): void {
    this.logic?.transactions.finish(transactionId, decision);
  }

  async packSplit(depth: number, cursor: Cursor) {
    return this.logic?.splitSource.pack(depth, cursor) ?? null;
  }

  unpackSplit(parcel: Parcel | null) {
    return this.logic?.splitTarget.unpack(parcel) ?? null;
  }

  activateSplit(): void {
    this.logic?.splitTarget.activate();
  }

  releaseSplit(depth: number, arrived: Arrived): void {
    this.logic?.splitSource.release(depth, arrived);
  }

  async admitChunk(scope: Scope, slot: number, blob: string, index: number, length?: number) {
    return this.logic?.admitChunk(scope, slot, blob, index, length) ?? null;
  }

  /** The first release's volume asks with no argument, and takes only a number. */
  reportBytes(wantsAll = false) {
    const usage = this.logic?.quota.usage;
    return (wantsAll ? usage : usage?.bytes) ?? null;
  }

  setShare(share: Share): void {
    this.logic?.quota.set(share);
  }

  status() {
    return this.logic?.status() ?? null;
  }

  auditPage(cursor: AuditCursor, maxChunks: number, isBrief?: boolean) {
    return this.logic?.audit.page(cursor, maxChunks, isBrief) ?? null;
  }

  pathsOf(inos: readonly number[]) {
    return this.logic?.audit.pathsOf(inos) ?? null;
  }

  confirm(table: "directories" | "entries", edges: readonly Edge[]) {
    return this.logic?.audit.confirm(table, edges) ?? null;
  }

  accountsFor(chunks: readonly ChunkId[]) {
    return this.logic?.audit.accountsFor(chunks) ?? null;
  }
}
