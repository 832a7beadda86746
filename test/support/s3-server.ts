import { createHash, createHmac } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import { buffer } from "node:stream/consumers";
import { onTestFinished } from "vitest";
import { S3_KEYS } from "./admin.ts";
import {
  callOf,
  refusal,
  S3_BUCKET,
  type S3Reply,
  type S3Request,
  S3Service,
} from "./s3-service.ts";

const REGION = "eu-north-1";
const CACHED_BY_DEFAULT = /\.(jpg|pdf|zip|csv|js)$/;

/** An S3 server on loopback, for one test. It verifies signatures, and misbehaves on demand. */
export class S3Server extends S3Service {
  /** For a mount. */
  settings: object;
  readonly requests: { call: string; key: string; headers: Headers }[] = [];
  /** Sees each request first, and may answer in the server's place or drop the connection. */
  intercept = (_call: string): S3Reply | "drop" | undefined => undefined;
  /** Cloudflare's cache, which fetches whole objects with GET unless a request opts out of it. */
  isBehindCache = false;
  /** Something on the way takes these out of every GET. */
  droppedHeaders: string[] = [];
  readonly #http = createServer(async (incoming, outgoing) => {
    const body = await buffer(incoming).catch(() => undefined);
    const url = new URL(`http://${incoming.headers.host}${incoming.url}`);
    const headers = new Headers(incoming.headers);
    const reply = body ? this.#serve({ method: incoming.method, url, headers, body }) : "drop";
    if (reply === "drop") outgoing.destroy();
    else outgoing.writeHead(reply.status, reply.headers).end(Buffer.from(reply.body ?? ""));
  });

  static async start(name = "s3", objects: Record<string, string | Uint8Array> = {}) {
    const server = new S3Server();
    await once(server.#http.listen(0, "127.0.0.1"), "listening");
    onTestFinished(() => server.stop());
    const endpoint = `http://127.0.0.1:${server.#http.address().port}`;
    const login = { region: REGION, credentials: "S3_LOGIN" };
    server.settings = { name, type: "s3", endpoint, bucket: S3_BUCKET, ...login };
    for (const [key, data] of Object.entries(objects)) server.store(key, Buffer.from(data));
    return server;
  }

  stop(): void {
    this.#http.close();
    this.#http.closeAllConnections();
  }

  /** The next so many calls of this kind get that reply. */
  refuseNext(kind: string, count: number, reply: S3Reply | "drop"): void {
    let left = count;
    this.intercept = (call) => (call === kind && left-- > 0 ? reply : undefined);
  }

  count(kind: string): number {
    return this.requests.filter(({ call }) => call === kind).length;
  }

  texts(): Record<string, string> {
    const textOf = ({ key, bytes }) => [key, Buffer.from(bytes).toString()];
    return Object.fromEntries([...this.objects.values()].map(textOf));
  }

  #serve(request: S3Request): S3Reply | "drop" {
    const { method, url, headers } = request;
    const { call, key } = callOf(request);
    this.requests.push({ call, key, headers: new Headers(headers) });
    const isCached =
      this.isBehindCache &&
      (method === "GET" || method === "HEAD") &&
      CACHED_BY_DEFAULT.test(url.pathname) &&
      // This is what the local runtime makes of `cache: "no-store"`.
      headers.get("Cache-Control") !== "no-cache";
    const dropped = isCached ? ["Range", "If-Match"] : this.droppedHeaders;
    const passed = isCached ? { ...request, method: "GET" } : request;
    if (passed.method === "GET") for (const name of dropped) headers.delete(name);
    return this.intercept(call) ?? refusalOfSignature(passed) ?? this.answer(passed);
  }
}

/** Signature Version 4, from its specification, so that it shares nothing with the signer. */
function refusalOfSignature({ method, url, headers }: S3Request): S3Reply | undefined {
  const [, keyId, scope, signed, signature] =
    /^AWS4-HMAC-SHA256 Credential=([^/]+)\/(\S+), SignedHeaders=(\S+), Signature=(\w+)$/.exec(
      headers.get("Authorization") ?? "",
    ) ?? [];
  if (!signature) return refusal(403, "AccessDenied");
  if (keyId !== S3_KEYS.accessKeyId) return refusal(403, "InvalidAccessKeyId");
  if (scope.split("/")[1] !== REGION) {
    return refusal(400, "AuthorizationHeaderMalformed", { "x-amz-bucket-region": REGION });
  }
  const names = signed.split(";");
  const isLeftOut = (name: string) => name.startsWith("x-amz-") && !names.includes(name);
  if ([...headers.keys()].some(isLeftOut)) return refusal(403, "AccessDenied");
  const canonical = [
    method,
    url.pathname,
    url.search.slice(1).split("&").sort().join("&"),
    ...names.map((name) => `${name}:${headers.get(name)?.replace(/ +/g, " ")}`),
    "",
    signed,
    headers.get("X-Amz-Content-Sha256"),
  ];
  // Node reads each byte of a header as one character.
  const hash = createHash("sha256").update(canonical.join("\n"), "latin1").digest("hex");
  const toSign = ["AWS4-HMAC-SHA256", headers.get("X-Amz-Date"), scope, hash].join("\n");
  const expected = [...scope.split("/"), toSign].reduce(
    (key, text) => createHmac("sha256", key).update(text).digest(),
    `AWS4${S3_KEYS.secretAccessKey}`,
  );
  return expected.toString("hex") === signature ? undefined : refusal(403, "SignatureDoesNotMatch");
}
