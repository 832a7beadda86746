/** The Worker, with a route after which R2 takes as long over a put as it can from another region. */
import type { Env } from "../durable-objects/bindings.ts";
import durafs from "../src/index.ts";

export * from "../src/index.ts";

const PUT_MS = 2000;

function slowPuts(bucket: R2Bucket): Response {
  const prototype: { put(...args: unknown[]): Promise<unknown> } = Object.getPrototypeOf(bucket);
  const { put } = prototype;
  prototype.put = async function (...args) {
    await scheduler.wait(PUT_MS);
    return put.apply(this, args);
  };
  return Response.json({});
}

export default {
  fetch: (request, env, ctx) =>
    new URL(request.url).pathname === "/bench/slow"
      ? slowPuts(env.DURAFS_BUCKET)
      : durafs.fetch(request, env, ctx),
} satisfies ExportedHandler<Env>;
