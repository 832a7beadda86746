/** The Worker, with a route that tells what has gone to and from R2 since it was last asked. */
import type { Env } from "../../durable-objects/bindings.ts";
import durafs from "../../src/index.ts";
import type { BucketReading } from "./bucket-reading.ts";

export * from "../../src/index.ts";

const zero = () => ({ puts: 0, putBytes: 0, gets: 0, getBytes: 0 });
let counts = zero();
let isWatching = false;

interface Methods {
  put(key: string, body: { length?: number }, options: unknown): unknown;
  get(key: string, options: { range: { length: number } }): unknown;
}

function watch(bucket: R2Bucket): void {
  const prototype: Methods = Object.getPrototypeOf(bucket);
  const { put, get } = prototype;
  prototype.put = function (key, body, options) {
    counts.puts++;
    counts.putBytes += body.length ?? 0;
    return put.call(this, key, body, options);
  };
  prototype.get = function (key, options) {
    counts.gets++;
    counts.getBytes += options.range.length;
    return get.call(this, key, options);
  };
}

async function read(bucket: R2Bucket): Promise<BucketReading> {
  if (!isWatching) watch(bucket);
  isWatching = true;
  let storedBytes = 0;
  for (let page = await bucket.list(); ; page = await bucket.list({ cursor: page.cursor })) {
    storedBytes += page.objects.reduce((sum, { size }) => sum + size, 0);
    if (!page.truncated) break;
  }
  const reading = { ...counts, storedBytes };
  counts = zero();
  return reading;
}

export default {
  fetch: async (request, env, ctx) =>
    new URL(request.url).pathname === "/bench/bucket"
      ? Response.json(await read(env.DURAFS_BUCKET))
      : durafs.fetch(request, env, ctx),
} satisfies ExportedHandler<Env>;
