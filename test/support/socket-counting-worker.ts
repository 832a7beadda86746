/** The Worker, with routes that count a shard's sockets, move the clock, and hang up on a request. */
import { shardStub, volumeStub } from "../../durable-objects/platform/stubs.ts";
import durafs, { ShardObject as Shard } from "../../src/index.ts";

export * from "../../src/index.ts";

export class ShardObject extends Shard {
  countSockets() {
    return this.openSockets().length;
  }
}

const state = { skippedMs: 0, hangUps: 0 };
const { now } = Date;
Date.now = () => now() + state.skippedMs;

/** Miniflare does not pass on that a client has left, so this gives the signal in its place. */
function withHangUp(request: Request): Request {
  const [controller, before] = [new AbortController(), state.hangUps];
  const listen = async () => {
    while (state.hangUps === before) await scheduler.wait(5);
    controller.abort();
  };
  void listen();
  return new Request(request, { signal: controller.signal });
}

export default {
  async fetch(request, env, ctx) {
    const [, route, volume] = /\/test\/([^/]+)\/?(.*)/.exec(request.url) ?? [];
    if (!route) {
      return durafs.fetch(
        request.headers.has("May-Hang-Up") ? withHangUp(request) : request,
        env,
        ctx,
      );
    }
    if (route === "skip") state.skippedMs += await request.json();
    if (route === "hang-up") state.hangUps++;
    if (route !== "sockets") return Response.json(state);
    const { ref } = await volumeStub(env, volume).describe();
    return Response.json(await shardStub(env, ref, 0).countSockets());
  },
};
