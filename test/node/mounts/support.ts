import { afterEach, expect } from "vitest";
import { S3_KEYS, type Server } from "../../support/server.ts";

export const S3_SECRET = { S3_LOGIN: `${S3_KEYS.accessKeyId}:${S3_KEYS.secretAccessKey}` };

/** A source's settings, and its keys as somebody else sees them. Each has a prefix to itself. */
export async function newSource(owner: Server, name: string, through: object) {
  const bucket = await owner.bucket("FILES");
  const prefix = `${crypto.randomUUID()}/`;
  return {
    settings: { name, prefix, ...through },
    put: (key: string, body, options?) => bucket.put(prefix + key, body, options),
    delete: (key: string) => bucket.delete(prefix + key),
    head: (key: string) => bucket.head(prefix + key),
    async bytes(key: string) {
      return new Uint8Array(await (await bucket.get(prefix + key)).arrayBuffer());
    },
    async fill(objects: Record<string, string>) {
      await Promise.all(Object.entries(objects).map(([key, text]) => this.put(key, text)));
    },
    async keys() {
      return (await bucket.list({ prefix })).objects.map(({ key }) => key.slice(prefix.length));
    },
    async contents() {
      const read = async (key) => [key, await (await bucket.get(prefix + key)).text()];
      return Object.fromEntries(await Promise.all((await this.keys()).map(read)));
    },
  };
}

export const throughBinding = () => ({ type: "r2", binding: "FILES" });
export const throughS3 = (endpoint: string) => ({
  type: "s3",
  endpoint,
  bucket: "files",
  region: "auto",
  credentials: "S3_LOGIN",
});

/** Gives a way to mount at `/m` of a new volume. Each volume is checked after its test. */
export function useMounts(server: Server) {
  const made = [];
  afterEach(async () => {
    for (const { fs, volume } of made.splice(0)) {
      await fs.close();
      expect(await server.fsck(volume, { deep: true })).toEqual([]);
    }
  });
  return async (sources: { settings: object }[], settings = {}, { shards = 1, ...client } = {}) => {
    const volume = await server.createVolume(shards);
    const route = `/v1/volumes/${volume}/mounts/m`;
    // Unless a test says otherwise, only a sync writes back.
    const configure = (sources, more = {}) =>
      server.json("PUT", route, {
        writeBackSeconds: 3600,
        sources: sources.map((source) => source.settings),
        ...settings,
        ...more,
      });
    await configure(sources);
    const fs = await server.connect({ volume, ...client });
    made.push({ fs, volume });
    const act = (action: string, more = {}) => server.json("POST", route, { action, ...more });
    const status = () => server.json("GET", route);
    return {
      ...{ fs, volume, route, configure, act, status },
      sync: () => act("sync"),
      unmount: (query = "") => server.request("DELETE", route + query),
      text: (path: string) => fs.readFile(path, "utf8"),
      /** Waits until all background work is through. */
      settle: () =>
        expect
          .poll(status, { timeout: 60_000, interval: 20 })
          .toMatchObject({ dirty: 0, isWalking: false }),
    };
  };
}
