/** The Worker, with routes that fill a bucket faster than a client outside can. */
export * from "../../src/index.ts";

const WRITERS = 32;

export default {
  async fetch(request: Request, { FILES }: { FILES: R2Bucket }) {
    if (request.method === "PUT") {
      await FILES.put(new URL(request.url).pathname.slice(1), request.body);
      return Response.json({});
    }
    const keys = (await request.json<string[]>()).values();
    const write = async () => {
      for (const key of keys) await FILES.put(key, key);
    };
    await Promise.all(Array.from({ length: WRITERS }, write));
    return Response.json({});
  },
};
