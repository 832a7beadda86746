import type { ByteRange } from "../../../protocol/format/chunks.ts";
import { type Bytes, toUtf8 } from "../../../protocol/model/bytes.ts";
import { type S3Call, S3Client, type S3Credentials, type S3Settings } from "./s3-client.ts";
import { NotImplemented } from "./s3-faults.ts";
import { childrenOf, type Element, textOf, xmlOf } from "./s3-xml.ts";
import {
  Fault,
  type ListQuery,
  type Metadata,
  metadataIn,
  type Page,
  type ServerRecord,
  type Source,
  type Version,
} from "./source.ts";

const [PARTIAL, NOT_FOUND, PRECONDITION_FAILED, BAD_RANGE] = [206, 404, 412, 416];

/**
 * A source on any S3-compatible server, addressed path-style. Servers differ in the conditions that
 * they implement, so it finds out, and does without those that are lacking.
 */
export class S3Source implements Source {
  readonly #client: S3Client;
  readonly #server: ServerRecord;
  readonly #prefix: string;

  constructor(settings: S3Settings, server: ServerRecord, credentials?: S3Credentials) {
    this.#client = new S3Client(settings, server, credentials);
    this.#server = server;
    this.#prefix = settings.prefix;
  }

  async list({ prefix, isFlat, limit, cursor }: ListQuery): Promise<Page> {
    const query = {
      "list-type": "2",
      // XML cannot carry every key.
      "encoding-type": "url",
      prefix: this.#prefix + prefix,
      delimiter: isFlat ? undefined : "/",
      "max-keys": String(limit),
      "continuation-token": cursor,
    };
    const root = await xmlOf(
      await this.#client.send("GET", undefined, { query }),
      "ListBucketResult",
    );
    const isEncoded = textOf(root, "EncodingType") === "url";
    const keyOf = (element: Element, field: string) => {
      const text = textOf(element, field);
      const key = isEncoded ? decodeURIComponent(text.replaceAll("+", " ")) : text;
      return key.slice(this.#prefix.length);
    };
    const objects = childrenOf(root, "Contents").map((it) => ({
      key: keyOf(it, "Key"),
      version: versionOf(textOf(it, "ETag"), textOf(it, "Size"), textOf(it, "LastModified")),
    }));
    const prefixes = childrenOf(root, "CommonPrefixes").map((it) => ({ key: keyOf(it, "Prefix") }));
    const next =
      textOf(root, "IsTruncated") === "true" ? textOf(root, "NextContinuationToken") : undefined;
    if (next === "" || (next && next === cursor))
      throw new Fault("its listing has no way to go on");
    return { items: [...objects, ...prefixes], cursor: next };
  }

  async head(key: string): Promise<Version | undefined> {
    const headers = (await this.#client.send("HEAD", key, { tolerated: [NOT_FOUND] }))?.headers;
    const field = (name: string) => headers?.get(name) ?? "";
    return headers && versionOf(field("ETag"), field("Content-Length"), field("Last-Modified"));
  }

  async metadata(key: string): Promise<Metadata | undefined> {
    const response = await this.#client.send("HEAD", key, { tolerated: [NOT_FOUND] });
    return response && metadataIn(response.headers);
  }

  async read(key: string, expected: string, { offset, length }: ByteRange) {
    const response = await this.#sendIf(expected, "GET", key, {
      headers: { Range: `bytes=${offset}-${offset + length - 1}` },
      tolerated: [BAD_RANGE],
    });
    if (!response) return undefined;
    // Not every server heeds conditions, or ranges.
    const { headers, status } = response;
    const etag = headers.get("ETag");
    const isExpectedVersion =
      etag === null ? !this.#server.lacks("If-Match on GET") : bareEtag(etag) === expected;
    const isRange =
      status === PARTIAL
        ? (headers.get("Content-Range")?.startsWith(`bytes ${offset}-`) ?? true)
        : offset === 0 && Number(headers.get("Content-Length")) === length;
    if (isExpectedVersion && isRange) return new Uint8Array(await response.arrayBuffer());
    await response.body?.cancel();
    if (isExpectedVersion) throw new Fault("it does not serve ranges");
    if (etag === null) throw new Fault("it gave no ETag");
    return undefined;
  }

  async put(key: string, expected: string | null, body: Bytes, metadata: Metadata) {
    const headers = { ...headersOf(metadata), ...(await digestOf(body)) };
    const response = await this.#sendIf(expected, "PUT", key, { headers, body });
    return response && etagOf(response);
  }

  async delete(key: string, expected: string): Promise<boolean> {
    const response = await this.#sendIf(expected, "DELETE", key, {});
    await response?.body?.cancel();
    if (response) return true;
    // Servers differ in how they refuse the condition on a key that has gone.
    const current = await this.head(key);
    if (!current) return true;
    if (!key.endsWith("/") || current.size > 0 || current.etag !== expected) return false;
    // SeaweedFS shows its own directories as empty objects, with an ETag that no condition matches.
    const { items } = await this.list({ prefix: key, limit: 1 });
    if (items.length === 0) await (await this.#client.send("DELETE", key, {}))?.body?.cancel();
    return items[0]?.key !== key;
  }

  async beginUpload(key: string, metadata: Metadata): Promise<string> {
    const call = { query: { uploads: "" }, headers: headersOf(metadata) };
    const response = await this.#client.send("POST", key, call);
    const id = textOf(await xmlOf(response, "InitiateMultipartUploadResult"), "UploadId");
    if (id === "") throw new Fault("it gave the upload no id");
    return id;
  }

  async putPart(key: string, uploadId: string, number: number, body: Bytes): Promise<string> {
    const query = { partNumber: String(number), uploadId };
    const headers = await digestOf(body);
    return etagOf(await this.#client.send("PUT", key, { query, headers, body }));
  }

  async completeUpload(key: string, expected: string | null, uploadId: string, etags: string[]) {
    const parts = etags.map((etag, index) => {
      const text = etag.replace(/[&<>]/g, (mark) => `&#${mark.charCodeAt(0)};`);
      return `<Part><PartNumber>${index + 1}</PartNumber><ETag>"${text}"</ETag></Part>`;
    });
    const response = await this.#sendIf(expected, "POST", key, {
      query: { uploadId },
      headers: { "Content-Type": "application/xml" },
      body: toUtf8(`<CompleteMultipartUpload>${parts.join("")}</CompleteMultipartUpload>`),
    });
    return (
      response && bareEtag(textOf(await xmlOf(response, "CompleteMultipartUploadResult"), "ETag"))
    );
  }

  async abortUpload(key: string, uploadId: string): Promise<void> {
    const call = { query: { uploadId }, tolerated: [NOT_FOUND] };
    await (await this.#client.send("DELETE", key, call))?.body?.cancel();
  }

  /**
   * Sends a conditional request, and gives nothing if the key is not as expected. A server that is
   * known to lack the condition gets a look at the key, and then the request without it.
   */
  async #sendIf(expected: string | null, method: string, key: string, call: S3Call) {
    const [header, value] =
      expected === null ? ["If-None-Match", "*"] : ["If-Match", `"${expected}"`];
    const condition = `${header} on ${method === "POST" ? "CompleteMultipartUpload" : method}`;
    const refusals = expected === null ? [PRECONDITION_FAILED] : [PRECONDITION_FAILED, NOT_FOUND];
    const send = (more = {}) =>
      this.#client.send(method, key, {
        ...call,
        headers: { ...call.headers, ...more },
        tolerated: [...refusals, ...(call.tolerated ?? [])],
      });
    const isKnownToLack = this.#server.lacks(condition);
    try {
      if (!isKnownToLack) return await send({ [header]: value });
    } catch (error) {
      if (!(error instanceof NotImplemented)) throw error;
    }
    // Without the condition, only a check guards the key. The caller may have read a whole file
    // since its own, so it is repeated.
    if (method !== "GET" && ((await this.head(key))?.etag ?? null) !== expected) return undefined;
    const response = await send();
    // Only this success shows that it was the condition, and nothing else, that the server lacks.
    if (!isKnownToLack) this.#server.noteLack(condition);
    return response;
  }
}

/** The `Content-MD5` header, without which a bucket with Object Lock refuses a write. */
async function digestOf(body: Bytes): Promise<Record<string, string>> {
  const digest = new Uint8Array(await crypto.subtle.digest("MD5", body));
  return { "Content-MD5": btoa(String.fromCharCode(...digest)) };
}

/** Percent-encodes the names of fields. R2 allows any text in one, and a header does not. */
function headersOf(metadata: Metadata): Record<string, string> {
  const percent = (text: string) =>
    Array.from(toUtf8(text), (byte) => `%${byte.toString(16).padStart(2, "0")}`).join("");
  return Object.fromEntries(
    Object.entries(metadata).map(([name, value]) => [
      name.replace(/[^\w!#$%&'*+.^`|~-]+/g, percent),
      value,
    ]),
  );
}

const bareEtag = (etag: string) => etag.replace(/^(W\/)?"|"$/g, "");

async function etagOf(response: Response | undefined): Promise<string> {
  await response?.body?.cancel();
  const etag = bareEtag(response?.headers.get("ETag") ?? "");
  if (etag === "") throw new Fault("it gave no ETag");
  return etag;
}

function versionOf(etag: string, size: string, modified: string): Version {
  if (!/^\d+$/.test(size)) throw new Fault("it gave an object no size");
  return { etag: bareEtag(etag), size: Number(size), mtime: Date.parse(modified) || 0 };
}
