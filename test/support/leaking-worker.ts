/** The Worker, with a route that ends as a cancelled request does: with its memory still reserved. */
import { bulkMemory } from "../../durable-objects/blobs/byte-budget.ts";
import { MiB } from "../../protocol/model/limits.ts";
import durafs from "../../src/index.ts";

export * from "../../src/index.ts";

export default {
  async fetch(request, env, ctx) {
    if (new URL(request.url).pathname !== "/test/leak") return durafs.fetch(request, env, ctx);
    await bulkMemory.reserve(40 * MiB);
    return Response.json({ heldBytes: bulkMemory.heldBytes });
  },
};
