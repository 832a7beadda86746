import { systemRuntime } from "../../protocol/runtime.ts";
import { type Env, shardStub } from "../common/environment.ts";
import { MemberObject } from "../common/member.ts";
import { Coordinator } from "./coordinator.ts";
import { COORDINATOR_MIGRATIONS } from "./schema.ts";

export class CoordinatorObject extends MemberObject<Coordinator> {
  constructor(ctx: DurableObjectState, env: Env) {
    super(ctx, env, {
      migrations: COORDINATOR_MIGRATIONS,
      open: (db, identity) =>
        new Coordinator({
          db,
          identity,
          runtime: systemRuntime,
          shard: (index) => shardStub(env, identity.volume, index),
          report: console.error,
        }),
    });
  }
}
