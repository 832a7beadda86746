/** The Worker, with its R2 gets counted, and routes by which a test holds them back. */
import durafs from "../../src/index.ts";

export * from "../../src/index.ts";

const state = { gets: 0, arrived: 0, isHeld: false, hangs: 0 };
let isPatched = false;

function countGets(bucket) {
  const prototype = Object.getPrototypeOf(bucket);
  const { get } = prototype;
  prototype.get = async function (...args) {
    state.gets++;
    if (state.hangs > 0) {
      state.hangs--;
      await scheduler.wait(3_600_000);
    }
    while (state.isHeld) await scheduler.wait(1);
    return get.apply(this, args);
  };
  isPatched = true;
}

export default {
  async fetch(request, env, ctx) {
    if (!isPatched) countGets(env.DURAFS_BUCKET);
    const { pathname } = new URL(request.url);
    if (pathname === "/test/state")
      return Response.json(Object.assign(state, await request.json()));
    if (pathname.includes("/chunks/")) state.arrived++;
    return durafs.fetch(request, env, ctx);
  },
};
