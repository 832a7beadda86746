import type { ChunkId } from "../../protocol/format/chunks.ts";
import type { SlotRange } from "../../protocol/format/slots.ts";
import { systemRuntime } from "../../protocol/model/runtime.ts";
import type { Scope } from "../../protocol/model/scope.ts";
import { type ChunkBindings, VolumeChunks } from "../blobs/volume-chunks.ts";
import type { Claim, Decision, Message, Prepare, Recheck } from "../plans/messages.ts";
import type { Database } from "../platform/database.ts";
import type { Identity } from "../platform/identity.ts";
import type { Namespace } from "../platform/namespaces.ts";
import { volumeStub } from "../platform/stubs.ts";
import { type TuningVariables, tuningOf } from "../platform/tuning.ts";
import type { ClientSocket } from "../rpc/frames.ts";
import { MemberObject } from "../rpc/member-object.ts";
import type { SecretVariable } from "../rpc/signing.ts";
import type { AuditCursor, Edge } from "./audit/audit.ts";
import type { QuotaShare } from "./features/quota/quota.ts";
import type { SplitCursor } from "./rows/split-phase.ts";
import { MemoryBudget } from "./rows/trie.ts";
import type { SplitBatch } from "./scaling/split-batches.ts";
import type { Arrived } from "./scaling/split-target.ts";
import { SHARD_MIGRATIONS } from "./schema.ts";
import { type OpenShard, openShard } from "./wiring/open.ts";
import type { ShardSetup } from "./wiring/store.ts";

/**
 * The volume, as a shard sees it. These are the only calls that go up, and each just sets an alarm.
 */
interface VolumeStub {
  requestSplit(volumeId: string, range: SlotRange): Promise<boolean>;
  requestSurvey(volumeId: string): Promise<void>;
  requestRecovery(volumeId: string): Promise<void>;
}

export interface ShardEnv extends TuningVariables, SecretVariable, ChunkBindings {
  DURAFS_VOLUME?: Namespace<VolumeStub> | undefined;
}

/** The tries' memory. There is one budget for the isolate, whose 128 MB all its objects share. */
export const cacheMemory = new MemoryBudget(0);

export function shardSetupOf(
  env: ShardEnv,
  db: Database,
  identity: Identity,
  sockets: () => ClientSocket[],
): ShardSetup {
  const { volume } = identity;
  const tuning = tuningOf(env);
  cacheMemory.resize(tuning.cacheBytes);
  return {
    ...{ db, identity, sockets, tuning },
    memory: cacheMemory,
    runtime: systemRuntime,
    chunks: new VolumeChunks(env, volume),
    requestSplit: (range) => volumeStub(env, volume.name).requestSplit(volume.id, range),
    requestSurvey: () => volumeStub(env, volume.name).requestSurvey(volume.id),
    requestRecovery: () => volumeStub(env, volume.name).requestRecovery(volume.id),
    report: console.error,
  };
}

/**
 * The shell of a shard. Clients reach it by frames, which `Shard` answers. The methods here are for
 * other objects, and old and new code call them during a deploy, so their names and arguments stay.
 */
export class ShardObject extends MemberObject<ShardEnv, OpenShard> {
  constructor(ctx: DurableObjectState, env: ShardEnv) {
    super(ctx, env, {
      migrations: SHARD_MIGRATIONS,
      open: (db, identity, sockets) => openShard(shardSetupOf(env, db, identity, sockets)),
    });
  }

  async claim(request: Claim) {
    return this.logic?.participant.claim(request) ?? null;
  }

  async recheck(request: Recheck) {
    return this.logic?.participant.recheck(request) ?? null;
  }

  async prepare(request: Prepare) {
    return this.logic?.participant.prepare(request) ?? null;
  }

  finish(transactionId: string, decision: Decision) {
    return this.logic?.participant.finish(transactionId, decision);
  }

  answerAll(messages: Message[]) {
    return this.logic?.answerAll(messages) ?? [];
  }

  async packSplit(depth: number, cursor: SplitCursor) {
    return this.logic?.splitSource.pack(depth, cursor) ?? null;
  }

  unpackSplit(batch: SplitBatch | null) {
    return this.logic?.splitTarget.unpack(batch) ?? null;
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

  setShare(share: QuotaShare): void {
    this.logic?.quota.set(share);
  }

  status() {
    return this.logic?.status() ?? null;
  }

  /** With `isBrief`, the page has no whole paths. See `audit/audit.ts`. */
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
