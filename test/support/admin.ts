export const SECRET = "a secret for tests";
export const S3_KEYS = { accessKeyId: "tester", secretAccessKey: "an-s3-secret-for-tests" };

type FsckPage = { problems: string[]; cursor?: string };
type Send = (url: string, init: RequestInit) => Promise<Response>;
type Init = Omit<RequestInit, "headers"> & { headers?: Record<string, string> };

/** The HTTP API of a server, with the root secret. */
export function adminOf(url: string, send: Send = (target, init) => fetch(target, init)) {
  const request = (method: string, path: string, { headers = {}, ...init }: Init = {}) =>
    send(`${url}${path}`, {
      method,
      headers: { Authorization: `Bearer ${SECRET}`, ...headers },
      ...init,
    });

  async function json<T = unknown>(method: string, path: string, body?: object): Promise<T> {
    const response = await request(method, path, { body: JSON.stringify(body) });
    const text = await response.text();
    if (!response.ok) throw new Error(`${method} ${path}: ${response.status} ${text}`);
    return JSON.parse(text);
  }

  return {
    request,
    json,

    async createVolume(shards = 1, name = `v-${crypto.randomUUID()}`) {
      await json("PUT", `/v1/volumes/${name}`, { shards });
      return name;
    },

    createToken: (volume: string, terms = {}) =>
      json("POST", `/v1/volumes/${volume}/tokens`, { access: "write", ...terms }),

    /** Runs a check to its end, and gives the problems. */
    async fsck(volume: string, options = {}) {
      const problems: string[] = [];
      let cursor: string | undefined;
      do {
        const page: FsckPage = await json("POST", `/v1/volumes/${volume}/fsck`, {
          ...options,
          cursor,
        });
        problems.push(...page.problems);
        cursor = page.cursor;
      } while (cursor);
      return problems;
    },
  };
}
