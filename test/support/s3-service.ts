import { md5, ObjectStore, type Stored } from "./object-store.ts";

export const S3_BUCKET = "files";

export interface S3Request {
  method: string;
  url: URL;
  headers: Headers;
  body: Uint8Array;
}

export interface S3Reply {
  status: number;
  headers?: Record<string, string>;
  body?: string | Uint8Array;
}

/** The calls that can carry a condition. */
export type Conditional = "get" | "put" | "complete" | "delete";

const METADATA =
  /^(content-(type|language|disposition|encoding)|cache-control|expires|x-amz-meta-.*)$/;

export function refusal(status: number, code: string, headers = {}): S3Reply {
  return { status, headers, body: xml("Error", { Code: code }) };
}

/** Which of S3's calls a request is, and for which key or prefix. */
export function callOf({ method, url: { pathname, searchParams } }: S3Request) {
  const key = decodeURIComponent(pathname.split("/").slice(2).join("/"));
  if (searchParams.has("list-type")) return { call: "list", key: searchParams.get("prefix") };
  if (searchParams.has("uploads")) return { call: "begin", key };
  const ofUpload = { PUT: "part", POST: "complete", DELETE: "abort" };
  return { call: searchParams.has("uploadId") ? ofUpload[method] : method.toLowerCase(), key };
}

/** As much of S3 as a mount uses, with the ways in which servers differ. It does no I/O. */
export class S3Service extends ObjectStore {
  /** These calls get `notImplemented` if they carry a condition. */
  lacks: Conditional[] = [];
  notImplemented = refusal(501, "NotImplemented");
  /** These go ahead whatever their condition says. */
  ignores: Conditional[] = [];
  /** As a bucket with Object Lock does. */
  demandsMd5 = false;
  pageLength = (limit: number) => limit;
  #pages = 0;

  answer(request: S3Request): S3Reply {
    const { url, headers, body } = request;
    const { call, key } = callOf(request);
    const id = url.searchParams.get("uploadId");
    if (this.isDown) return refusal(503, "ServiceUnavailable");
    if (url.pathname.split("/")[1] !== S3_BUCKET) return refusal(404, "NoSuchBucket");
    if (id !== null && !this.uploads.has(id)) return refusal(404, "NoSuchUpload");
    const hasCondition = headers.has("If-Match") || headers.has("If-None-Match");
    if (hasCondition && this.lacks.includes(call)) return this.notImplemented;
    const isConditional = hasCondition && !this.ignores.includes(call);
    const refused =
      (isConditional && refusalOfCondition(headers, this.objects.get(key))) ||
      (request.method === "PUT" && this.#refusalOfDigest(request));
    if (refused) return refused;

    const metadata = Object.fromEntries([...headers].filter(([name]) => METADATA.test(name)));
    switch (call) {
      case "list":
        return this.#list(url.searchParams);
      case "head":
        return contentsOf(this.look(key), null);
      case "get":
        return contentsOf(this.objects.get(key), headers.get("Range"));
      case "put":
        this.lose(key, isConditional);
        return tagged(this.store(key, body, false, "", metadata).etag);
      case "delete":
        this.lose(key, isConditional);
        return { status: 204 };
      case "begin":
        return ok("InitiateMultipartUploadResult", { UploadId: this.begin(metadata) });
      case "part":
        this.uploads.get(id)[Number(url.searchParams.get("partNumber")) - 1] = body;
        return tagged(md5(body).toString("hex"));
      case "complete": {
        const { etag } = this.complete(key, id, isConditional);
        return ok("CompleteMultipartUploadResult", { ETag: `"${etag}"` });
      }
      case "abort":
        this.uploads.delete(id);
        return { status: 204 };
      default:
        return refusal(405, "MethodNotAllowed");
    }
  }

  #refusalOfDigest({ headers, body }: S3Request): S3Reply | undefined {
    const digest = headers.get("Content-MD5");
    if (digest === null) return this.demandsMd5 ? refusal(400, "InvalidRequest") : undefined;
    return digest === md5(body).toString("base64") ? undefined : refusal(400, "BadDigest");
  }

  #list(query: URLSearchParams): S3Reply {
    const { objects, delimitedPrefixes, truncated, cursor } = this.page(
      query.get("prefix"),
      query.get("delimiter"),
      decodeURIComponent(query.get("continuation-token") ?? "").replace(/^\d+/, ""),
      this.pageLength(Number(query.get("max-keys"))),
    );
    return ok("ListBucketResult", {
      EncodingType: "url",
      IsTruncated: truncated,
      // Even an empty page gets a new one, or the listing would seem to be stuck.
      NextContinuationToken: truncated ? encodeURIComponent(this.#pages++ + cursor) : [],
      Contents: objects.map(({ key, etag, size, uploaded }) => ({
        Key: encodeURIComponent(key),
        ETag: `"${etag}"`,
        Size: size,
        LastModified: uploaded.toISOString(),
      })),
      CommonPrefixes: delimitedPrefixes.map((prefix) => ({ Prefix: encodeURIComponent(prefix) })),
    });
  }
}

function refusalOfCondition(headers: Headers, stored: Stored | undefined): S3Reply | undefined {
  const wanted = headers.get("If-Match");
  if (wanted && !stored) return refusal(404, "NoSuchKey");
  const isMet = wanted ? wanted === `"${stored.etag}"` : !stored;
  return isMet ? undefined : refusal(412, "PreconditionFailed");
}

function contentsOf(stored: Stored | undefined, range: string | null): S3Reply {
  if (!stored) return refusal(404, "NoSuchKey");
  const { etag, size, uploaded, metadata, bytes } = stored;
  const [first, last] = range?.match(/\d+/g).map(Number) ?? [0, size - 1];
  if (range && first >= size) return refusal(416, "InvalidRange");
  const body = bytes.subarray(first, last + 1);
  const headers = {
    ...metadata,
    ETag: `"${etag}"`,
    "Last-Modified": uploaded.toUTCString(),
    "Content-Length": String(body.length),
    ...(range && { "Content-Range": `bytes ${first}-${first + body.length - 1}/${size}` }),
  };
  return { status: range ? 206 : 200, headers, body };
}

const tagged = (etag: string) => ({ status: 200, headers: { ETag: `"${etag}"` } });
const ok = (root: string, fields: object) => ({ status: 200, body: xml(root, fields) });

function xml(name: string, value: unknown): string {
  if (Array.isArray(value)) return value.map((each) => xml(name, each)).join("");
  const fields = typeof value === "object" && Object.entries(value).map((field) => xml(...field));
  return `<${name}>${fields ? fields.join("") : value}</${name}>`;
}
