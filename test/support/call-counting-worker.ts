/** The Worker, with routes that count the calls that reach its objects, and move the clock. */
import durafs, { ShardObject as Shard, VolumeObject as Volume } from "../../src/index.ts";

export * from "../../src/index.ts";

const state = { calls: 0, skippedMs: 0 };
const { now } = Date;
Date.now = () => now() + state.skippedMs;

export class ShardObject extends Shard {
  exchange(visitor, frame) {
    state.calls++;
    return super.exchange(visitor, frame);
  }

  fetch(request) {
    state.calls++;
    return super.fetch(request);
  }
}

export class VolumeObject extends Volume {
  authority(tokenId) {
    state.calls++;
    return super.authority(tokenId);
  }
}

export default {
  async fetch(request, env, ctx) {
    const { pathname } = new URL(request.url);
    if (pathname === "/test/skip") state.skippedMs += await request.json();
    if (pathname === "/test/reset") state.skippedMs = 0;
    return pathname.startsWith("/test/") ? Response.json(state) : durafs.fetch(request, env, ctx);
  },
};
