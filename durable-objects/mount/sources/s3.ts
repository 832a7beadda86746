import { DOMParser, type Element, onErrorStopParsing } from "@xmldom/xmldom";
import { AwsV4Signer } from "aws4fetch";
import { type Bytes, toUtf8 } from "../../../protocol/bytes.ts";
import type { ByteRange } from "../../../protocol/chunks.ts";
import type { SourceSettings } from "../../../protocol/mounts.ts";
import {
  type ListQuery,
  type Metadata,
  metadataIn,
  type Page,
  type Source,
  type Version,
} from "./source.ts";

export interface S3Credentials {
  accessKeyId: string;
  secretAccessKey: string;
}

interface Call {
  query?: Record<string, string | undefined>;
  headers?: Record<string, string>;
  body?: Bytes;
  /** The statuses that are answers, and give nothing. */
  tolerated?: number[];
}

const [NOT_FOUND, CONFLICT, PRECONDITION_FAILED, BAD_RANGE] = [404, 409, 412, 416];

/** Any S3-compatible server, path-style. */
export class S3Source implements Source {
  readonly #settings: Extract<SourceSettings, { type: "s3" }>;
  readonly #credentials: S3Credentials | undefined;

  constructor(settings: Extract<SourceSettings, { type: "s3" }>, credentials?: S3Credentials) {
    this.#settings = settings;
    this.#credentials = credentials;
  }

  async list({ prefix, isFlat, limit, cursor }: ListQuery): Promise<Page> {
    const query = {
      "list-type": "2",
      // XML cannot carry every key.
      "encoding-type": "url",
      prefix: this.#settings.prefix + prefix,
      delimiter: isFlat ? undefined : "/",
      "max-keys": String(limit),
      "continuation-token": cursor,
    };
    const root = await xmlOf(await this.#call("GET", undefined, { query }), "ListBucketResult");
    const isEncoded = textOf(root, "EncodingType") === "url";
    const keyOf = (element: Element, field: string) => {
      const text = textOf(element, field);
      const key = isEncoded ? decodeURIComponent(text.replaceAll("+", " ")) : text;
      return key.slice(this.#settings.prefix.length);
    };
    const objects = childrenOf(root, "Contents").map((it) => ({
      key: keyOf(it, "Key"),
      version: versionOf(textOf(it, "ETag"), textOf(it, "Size"), textOf(it, "LastModified")),
    }));
    const prefixes = childrenOf(root, "CommonPrefixes").map((it) => ({ key: keyOf(it, "Prefix") }));
    const next =
      textOf(root, "IsTruncated") === "true" ? textOf(root, "NextContinuationToken") : undefined;
    if (next === "" || (next && next === cursor))
      throw new Error("its listing has no way to go on");
    return { items: [...objects, ...prefixes], cursor: next };
  }

  async head(key: string): Promise<Version | undefined> {
    const headers = (await this.#call("HEAD", key, { tolerated: [NOT_FOUND] }))?.headers;
    const field = (name: string) => headers?.get(name) ?? "";
    return headers && versionOf(field("ETag"), field("Content-Length"), field("Last-Modified"));
  }

  async metadata(key: string): Promise<Metadata | undefined> {
    const response = await this.#call("HEAD", key, { tolerated: [NOT_FOUND] });
    return response && metadataIn(response.headers);
  }

  async read(key: string, expected: string, { offset, length }: ByteRange) {
    const headers = { Range: `bytes=${offset}-${offset + length - 1}`, ...conditionOf(expected) };
    const tolerated = [NOT_FOUND, PRECONDITION_FAILED, BAD_RANGE];
    const response = await this.#call("GET", key, { headers, tolerated });
    if (!response) return undefined;
    // Not every server heeds conditions, or ranges.
    const isPinned = bare(response.headers.get("ETag") ?? expected) === expected;
    const isWhole = offset === 0 && Number(response.headers.get("Content-Length")) === length;
    if (isPinned && (response.status === 206 || isWhole)) {
      return new Uint8Array(await response.arrayBuffer());
    }
    await response.body?.cancel();
    if (isPinned) throw new Error("it does not serve ranges");
    return undefined;
  }

  async put(key: string, expected: string | null, body: Bytes, metadata: Metadata) {
    const headers = { ...metadata, ...conditionOf(expected) };
    const tolerated = [PRECONDITION_FAILED, CONFLICT, ...(expected ? [NOT_FOUND] : [])];
    const response = await this.#call("PUT", key, { headers, body, tolerated });
    return response && etagOf(response);
  }

  async delete(key: string): Promise<void> {
    await (await this.#call("DELETE", key, { tolerated: [NOT_FOUND] }))?.body?.cancel();
  }

  async beginUpload(key: string, metadata: Metadata): Promise<string> {
    const call = { query: { uploads: "" }, headers: metadata };
    const root = await xmlOf(await this.#call("POST", key, call), "InitiateMultipartUploadResult");
    return textOf(root, "UploadId");
  }

  async putPart(key: string, uploadId: string, number: number, body: Bytes): Promise<string> {
    const query = { partNumber: String(number), uploadId };
    return etagOf(await this.#call("PUT", key, { query, body }));
  }

  async completeUpload(key: string, expected: string | null, uploadId: string, etags: string[]) {
    const parts = etags.map((etag, index) => {
      const text = etag.replace(/[&<>]/g, (mark) => `&#${mark.charCodeAt(0)};`);
      return `<Part><PartNumber>${index + 1}</PartNumber><ETag>"${text}"</ETag></Part>`;
    });
    const response = await this.#call("POST", key, {
      query: { uploadId },
      headers: { "Content-Type": "application/xml", ...conditionOf(expected) },
      body: toUtf8(`<CompleteMultipartUpload>${parts.join("")}</CompleteMultipartUpload>`),
      tolerated: [PRECONDITION_FAILED, CONFLICT],
    });
    // It can fail after it has answered 200, and then the root is `Error`.
    return response && bare(textOf(await xmlOf(response, "CompleteMultipartUploadResult"), "ETag"));
  }

  async abortUpload(key: string, uploadId: string): Promise<void> {
    const call = { query: { uploadId }, tolerated: [NOT_FOUND] };
    await (await this.#call("DELETE", key, call))?.body?.cancel();
  }

  async #call(method: string, key: string | undefined, call: Call): Promise<Response | undefined> {
    const { endpoint, bucket, prefix, region } = this.#settings;
    const { query = {}, body = null, tolerated = [] } = call;
    const path = key === undefined ? "" : `/${(prefix + key).split("/").map(encode).join("/")}`;
    const fields = Object.entries(query).flatMap(([name, value]) =>
      value === undefined ? [] : `${name}=${encode(value)}`,
    );
    const url = `${endpoint.replace(/\/+$/, "")}/${bucket}${path}${fields[0] ? "?" : ""}${fields.join("&")}`;
    const plain = { method, url, headers: call.headers ?? {} };
    const { headers } = this.#credentials
      ? await new AwsV4Signer({ ...plain, ...this.#credentials, region, service: "s3" }).sign()
      : plain;
    const sent = new Headers(headers);
    // Compression on the way would weaken etags and shift ranges.
    sent.set("Accept-Encoding", "identity");
    // An object with a `Content-Encoding` is its bytes as stored, which the runtime would decode.
    const raw = { encodeResponseBody: "manual" } as const;
    const response = await fetch(url, { method, headers: sent, body, redirect: "manual", ...raw });
    if (response.ok) return response;
    const code = /<Code>(\w+)<\/Code>/.exec(await response.text())?.[1];
    if (tolerated.includes(response.status) && code !== "NoSuchBucket") return undefined;
    throw new Error(`it answered ${response.status}${code ? ` ${code}` : ""}`);
  }
}

function encode(text: string): string {
  const percent = (mark: string) => `%${mark.charCodeAt(0).toString(16).toUpperCase()}`;
  return encodeURIComponent(text).replace(/[!'()*]/g, percent);
}

function conditionOf(expected: string | null): Record<string, string> {
  return expected === null ? { "If-None-Match": "*" } : { "If-Match": `"${expected}"` };
}

const bare = (etag: string) => etag.replace(/^(W\/)?"|"$/g, "");

async function etagOf(response: Response | undefined): Promise<string> {
  await response?.body?.cancel();
  const etag = bare(response?.headers.get("ETag") ?? "");
  if (etag === "") throw new Error("it gave no ETag");
  return etag;
}

function versionOf(etag: string, size: string, modified: string): Version {
  if (!/^\d+$/.test(size)) throw new Error("it gave an object no size");
  return { etag: bare(etag), size: Number(size), mtime: Date.parse(modified) || 0 };
}

async function xmlOf(response: Response | undefined, name: string): Promise<Element> {
  const parser = new DOMParser({ onError: onErrorStopParsing });
  const root = parser.parseFromString((await response?.text()) ?? "", "text/xml").documentElement;
  if (root?.localName === name) return root;
  throw new Error(`it answered ${(root && textOf(root, "Code")) || "with what is not S3's XML"}`);
}

function childrenOf(parent: Element, name: string): Element[] {
  return Array.from(parent.childNodes).filter((node): node is Element => node.localName === name);
}

function textOf(parent: Element, name: string): string {
  return childrenOf(parent, name)[0]?.textContent ?? "";
}
