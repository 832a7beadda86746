import { newSource, throughBinding } from "../node/mounts/support.ts";
import { davOf } from "./dav.ts";
import type { Server } from "./server.ts";

/** Ways to give a volume mounts, locks and a quota. The server needs the bucket `FILES`. */
export function furnish(server: Server, volume: string) {
  const route = (path: string) => `/v1/volumes/${volume}/mounts${path}`;
  /** Only a sync or a flush writes back. */
  const mountSources = (path: string, sources: object[], settings = {}) =>
    server.json("PUT", route(path), { writeBackSeconds: 3600, sources, ...settings });
  return {
    mountSources,
    /** Mounts a new source with these objects, and gives it. */
    async mount(path: string, objects = {}, settings = {}) {
      const source = await newSource(server, "files", throughBinding());
      await source.fill(objects);
      await mountSources(path, [source.settings], settings);
      return source;
    },
    writeBack: (path: string) => server.json("POST", route(path), { action: "sync" }),
    lock: (path: string) => davOf(server.request, volume).lock(path),
    setQuota: (quotaBytes: number) => server.json("PATCH", `/v1/volumes/${volume}`, { quotaBytes }),
  };
}
