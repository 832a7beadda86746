import { AwsV4Signer } from "aws4fetch";
import type { Bytes } from "../../../protocol/model/bytes.ts";
import type { SourceSettings } from "../../../protocol/wire/mounts.ts";
import { codeIn, faultIn } from "./s3-faults.ts";
import type { ServerRecord } from "./source.ts";

export type S3Settings = Extract<SourceSettings, { type: "s3" }>;

export interface S3Credentials {
  accessKeyId: string;
  secretAccessKey: string;
}

export interface S3Call {
  query?: Record<string, string | undefined>;
  headers?: Record<string, string>;
  body?: Bytes;
  /** Error statuses that the caller expects. For these, `send` gives nothing and does not throw. */
  tolerated?: number[];
}

/**
 * Sends requests to an S3 bucket, signed if there are credentials. It never retries, and keeps
 * caches and compression from altering what it reads.
 */
export class S3Client {
  readonly #settings: S3Settings;
  readonly #server: ServerRecord;
  readonly #credentials: S3Credentials | undefined;

  constructor(settings: S3Settings, server: ServerRecord, credentials?: S3Credentials) {
    this.#settings = settings;
    this.#server = server;
    this.#credentials = credentials;
  }

  async send(method: string, key: string | undefined, call: S3Call): Promise<Response | undefined> {
    const { query = {}, headers: given = {}, body = null, tolerated = [] } = call;
    const url = this.#urlOf(key, query);
    const isRead = method === "GET" || method === "HEAD";
    // A read's range and condition are not signed, since a cache on the way may drop them.
    const [signed, unsigned] = isRead ? [{}, given] : [given, {}];
    const headers = await this.#sign(method, url, signed);
    for (const [name, value] of Object.entries<string>(unsigned)) headers.set(name, value);
    // Compression on the way would weaken etags and shift ranges.
    headers.set("Accept-Encoding", "identity");
    // An object with a `Content-Encoding` is its bytes as stored, which the runtime would decode.
    const raw = { encodeResponseBody: "manual" } as const;
    // Cloudflare's cache would serve old versions, and turn a HEAD into a GET. On a write this
    // option adds a `Cache-Control`, which the server would store with the object.
    const uncached = isRead && ({ cache: "no-store" } as const);
    this.#server.countRequest();
    const response = await fetch(url, {
      method,
      headers,
      body,
      redirect: "manual",
      ...raw,
      ...uncached,
    });
    if (response.ok) return response;
    const text = await response.text();
    // These two codes come with a 404 but say nothing about the key, so they are faults. The
    // exception is an abort, for which an upload that has gone is a success.
    const code = codeIn(text);
    const isFault = code === "NoSuchBucket" || (code === "NoSuchUpload" && method !== "DELETE");
    if (tolerated.includes(response.status) && !isFault) return undefined;
    throw faultIn(response, text);
  }

  #urlOf(key: string | undefined, query: Record<string, string | undefined>): string {
    const { endpoint, bucket, prefix } = this.#settings;
    const path = key === undefined ? "" : `/${(prefix + key).split("/").map(encode).join("/")}`;
    const fields = Object.entries(query).flatMap(([name, value]) =>
      value === undefined ? [] : `${name}=${encode(value)}`,
    );
    return `${endpoint.replace(/\/+$/, "")}/${bucket}${path}${fields[0] ? "?" : ""}${fields.join("&")}`;
  }

  async #sign(method: string, url: string, headers: Record<string, string>): Promise<Headers> {
    if (!this.#credentials) return new Headers(headers);
    const scope = { ...this.#credentials, region: this.#settings.region, service: "s3" };
    return (await new AwsV4Signer({ method, url, headers, ...scope }).sign()).headers;
  }
}

function encode(text: string): string {
  const percent = (mark: string) => `%${mark.charCodeAt(0).toString(16).toUpperCase()}`;
  return encodeURIComponent(text).replace(/[!'()*]/g, percent);
}
