import type { ChunkId } from "../../protocol/format/chunks.ts";
import { MAX_DEPTH } from "../../protocol/format/slots.ts";
import type { Scope } from "../../protocol/model/scope.ts";
import type { MountAction, MountSettings } from "../../protocol/wire/mounts.ts";
import type { Reply } from "../../protocol/wire/replies.ts";
import { migrate } from "../platform/migrations.ts";
import { replyTo } from "../rpc/early-reply.ts";
import { MemberObject } from "../rpc/member-object.ts";
import { type ShardEnv, shardSetupOf } from "../shard/index.ts";
import { SHARD_MIGRATIONS } from "../shard/schema.ts";
import { openEmbeddedShard } from "../shard/wiring/open.ts";
import type { Admin } from "./admin.ts";
import { MOUNT_MIGRATIONS } from "./schema.ts";
import type { LackedConditions } from "./sources/sources.ts";
import { type OpenMount, openMount } from "./wiring.ts";

/**
 * The shell of a mount, with one object for each. After an unmount it only sends callers away, and
 * reclaims its chunks.
 */
export class MountObject extends MemberObject<ShardEnv, OpenMount> {
  constructor(ctx: DurableObjectState, env: ShardEnv) {
    super(ctx, env, {
      migrations: SHARD_MIGRATIONS,
      open(db, { volume, index, mountKeys: keys = [] }, sockets) {
        migrate(db, MOUNT_MIGRATIONS, "mount_version");
        // The mount's shard owns every slot, and numbers inodes in a range that no other shard
        // uses.
        const identity = {
          volume: { ...volume, baseDepth: 0 },
          index: 0,
          inoRange: 2 ** MAX_DEPTH - 2 - index,
        };
        const setup = shardSetupOf(env, db, identity, sockets);
        const shard = openEmbeddedShard({ ...setup, requestSplit: async () => false });
        const { runtime, report, chunks } = setup;
        return openMount(shard, { db, runtime, report, chunks, env, index, keys });
      },
    });
  }

  configure(settings: MountSettings) {
    return this.#ask((admin) => admin.configure(settings));
  }

  act(action: MountAction) {
    return this.#ask((admin) => admin.act(action));
  }

  outstanding(since: number) {
    return this.logic?.admin.outstanding(since) ?? null;
  }

  status() {
    return this.logic?.status() ?? null;
  }

  beginClosing() {
    this.logic?.admin.beginClosing();
  }

  async close(isForced: boolean) {
    return this.logic?.admin.close(isForced) ?? true;
  }

  copiesOf(blob: string, isDoubted: boolean, lacked?: LackedConditions) {
    return this.logic?.admin.copiesOf(blob, isDoubted, lacked) ?? null;
  }

  async admitChunk(scope: Scope, slot: number, blob: string, index: number, length?: number) {
    return this.logic?.shard.admitChunk(scope, slot, blob, index, length) ?? null;
  }

  accountsFor(chunks: readonly ChunkId[]) {
    return this.logic?.audit.accountsFor(chunks).verdicts ?? [];
  }

  /** Runs an admin's request. An error is returned as a reply, since RPC would lose its class. */
  async #ask(work: (admin: Admin) => unknown): Promise<Reply | null> {
    try {
      return this.logic ? { kind: "ok", value: await work(this.logic.admin) } : null;
    } catch (thrown) {
      return replyTo(thrown);
    }
  }
}
