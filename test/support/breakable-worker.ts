/** The Worker, with routes by which a test lists its objects and aborts one. */
import * as durafs from "../../src/index.ts";

export * from "../../src/index.ts";

const started = new Map<string, { className: string; binding: string; name: string }>();

const breakable = (Base, className: string, binding: string) =>
  class extends Base {
    constructor(ctx, env) {
      super(ctx, env);
      started.set(`${className} ${ctx.id.name}`, { className, binding, name: ctx.id.name });
    }

    crash() {
      this.ctx.abort("aborted by a test");
    }
  };

export const ShardObject = breakable(durafs.ShardObject, "ShardObject", "DURAFS_SHARD");
export const VolumeObject = breakable(durafs.VolumeObject, "VolumeObject", "DURAFS_VOLUME");
export const CoordinatorObject = breakable(
  durafs.CoordinatorObject,
  "CoordinatorObject",
  "DURAFS_COORDINATOR",
);

export default {
  async fetch(request, env, ctx) {
    const { pathname } = new URL(request.url);
    if (pathname === "/test/objects") return Response.json([...started.values()]);
    if (pathname !== "/test/abort") return durafs.default.fetch(request, env, ctx);
    const { binding, name } = await request.json();
    const outcome = await env[binding].getByName(name).crash().catch(String);
    return Response.json(outcome ?? null);
  },
};
