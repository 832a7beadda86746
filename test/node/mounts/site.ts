import { afterEach, expect } from "vitest";
import type { Server } from "../../support/server.ts";
import { newSource, throughBinding } from "./support.ts";

/** Gives a way to make a volume in which a test mounts and unmounts. Each is checked after its test. */
export function useSite(server: Server, { shards = 1, ...options } = {}) {
  const [volumes, clients] = [[], []];
  afterEach(async () => {
    await Promise.all(clients.splice(0).map((fs) => fs.close()));
    for (const volume of volumes.splice(0)) expect(await server.fsck(volume)).toEqual([]);
  });
  return async () => {
    const volume = await server.createVolume(shards);
    volumes.push(volume);
    const route = (path: string) => `/v1/volumes/${volume}/mounts${path}`;
    function connect(more = {}) {
      clients.push(server.connect({ volume, ...options, ...more }));
      return clients.at(-1);
    }
    return {
      ...{ volume, connect, fs: connect() },
      /** Takes a source, or the objects for a new one. Only a sync or an unmount writes back. */
      async mount(path: string, given = {}, settings = {}) {
        const source = given.settings ? given : await newSource(server, "s", throughBinding());
        if (source !== given) await source.fill(given);
        const sources = [source.settings];
        await server.json("PUT", route(path), { writeBackSeconds: 3600, sources, ...settings });
        return source;
      },
      async unmount(path: string, query = "", status = 204) {
        expect((await server.request("DELETE", route(path) + query)).status).toBe(status);
      },
      act: (path: string, action: string) => server.json("POST", route(path), { action }),
    };
  };
}
