// durafs inside your own Worker. Run it with `npx wrangler dev`.
import durafs, { openVolume } from "durafs/worker";

export * from "durafs/worker";

export default {
  async fetch(request, env, context) {
    // The console, the HTTP API and WebDAV, behind DURAFS_SECRET.
    if (new URL(request.url).pathname !== "/visits") return durafs.fetch(request, env, context);

    const fs = await openVolume(env);
    await fs.appendFile("/visits", ".");
    return new Response(`Visit ${(await fs.stat("/visits")).size}\n`);
  },
};
