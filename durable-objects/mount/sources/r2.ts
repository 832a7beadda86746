import type { ByteRange } from "../../../protocol/format/chunks.ts";
import type { Bytes } from "../../../protocol/model/bytes.ts";
import { CUSTOM_PREFIX } from "../../../protocol/wire/object-metadata.ts";
import { hasR2Code, RANGE_NOT_SATISFIABLE } from "../../blobs/chunk-store.ts";
import { decodeWords, encodeWords } from "./encoded-words.ts";
import type { ListQuery, Metadata, Page, Source, Version } from "./source.ts";

const NO_SUCH_UPLOAD = 10024;
const HTTP_FIELDS = {
  "content-type": "contentType",
  "content-language": "contentLanguage",
  "content-disposition": "contentDisposition",
  "content-encoding": "contentEncoding",
  "cache-control": "cacheControl",
} as const;

/**
 * A source behind an R2 binding. A binding takes no condition on a delete or on completing an
 * upload, so the caller has to check the key just before either.
 */
export class R2Source implements Source {
  readonly #bucket: R2Bucket;
  readonly #prefix: string;

  constructor(bucket: R2Bucket, prefix: string) {
    this.#bucket = bucket;
    this.#prefix = prefix;
  }

  async list({ prefix, isFlat, limit, cursor }: ListQuery): Promise<Page> {
    const page = await this.#bucket.list({
      prefix: this.#prefix + prefix,
      limit,
      ...(!isFlat && { delimiter: "/" }),
      ...(cursor && { cursor }),
    });
    const below = (key: string) => key.slice(this.#prefix.length);
    const items = [
      ...page.objects.map((object) => ({ key: below(object.key), version: versionOf(object) })),
      ...page.delimitedPrefixes.map((key) => ({ key: below(key) })),
    ];
    return { items, cursor: page.truncated ? page.cursor : undefined };
  }

  async head(key: string): Promise<Version | undefined> {
    const object = await this.#bucket.head(this.#prefix + key);
    return object ? versionOf(object) : undefined;
  }

  async metadata(key: string): Promise<Metadata | undefined> {
    const object = await this.#bucket.head(this.#prefix + key);
    if (!object) return undefined;
    const { httpMetadata = {}, customMetadata = {} } = object;
    const fields = [
      ...Object.entries(HTTP_FIELDS).map(([name, field]) => [name, httpMetadata[field]]),
      ["expires", httpMetadata.cacheExpiry?.toUTCString()],
      ...Object.entries(customMetadata).map(([name, value]) => [
        CUSTOM_PREFIX + name,
        encodeWords(value),
      ]),
    ];
    return Object.fromEntries(fields.filter(([, value]) => value !== undefined));
  }

  async read(key: string, etagMatches: string, range: ByteRange): Promise<Bytes | undefined> {
    const object = await this.#bucket
      .get(this.#prefix + key, { range, onlyIf: { etagMatches } })
      .catch((error: unknown) =>
        hasR2Code(error, RANGE_NOT_SATISFIABLE) ? null : Promise.reject(error),
      );
    return object && "body" in object ? new Uint8Array(await object.arrayBuffer()) : undefined;
  }

  async put(key: string, expected: string | null, bytes: Bytes, metadata: Metadata) {
    const onlyIf = expected === null ? { etagDoesNotMatch: "*" } : { etagMatches: expected };
    return (await this.#bucket.put(this.#prefix + key, bytes, { onlyIf, ...optionsOf(metadata) }))
      ?.etag;
  }

  async delete(key: string): Promise<boolean> {
    await this.#bucket.delete(this.#prefix + key);
    return true;
  }

  async beginUpload(key: string, metadata: Metadata): Promise<string> {
    return (await this.#bucket.createMultipartUpload(this.#prefix + key, optionsOf(metadata)))
      .uploadId;
  }

  async putPart(key: string, upload: string, number: number, bytes: Bytes): Promise<string> {
    return (await this.#upload(key, upload).uploadPart(number, bytes)).etag;
  }

  async completeUpload(key: string, _: string | null, upload: string, etags: string[]) {
    const parts = etags.map((etag, index) => ({ etag, partNumber: index + 1 }));
    return (await this.#upload(key, upload).complete(parts)).etag;
  }

  async abortUpload(key: string, upload: string): Promise<void> {
    await this.#upload(key, upload)
      .abort()
      .catch((error: unknown) => hasR2Code(error, NO_SUCH_UPLOAD) || Promise.reject(error));
  }

  #upload(key: string, upload: string): R2MultipartUpload {
    return this.#bucket.resumeMultipartUpload(this.#prefix + key, upload);
  }
}

function versionOf({ etag, size, uploaded }: R2Object): Version {
  return { etag, size, mtime: uploaded.getTime() };
}

function optionsOf(metadata: Metadata) {
  const httpMetadata: R2HTTPMetadata = {};
  const customMetadata: Record<string, string> = {};
  for (const [name, field] of Object.entries(HTTP_FIELDS)) {
    if (metadata[name]) httpMetadata[field] = metadata[name];
  }
  for (const [name, value] of Object.entries(metadata)) {
    if (name.startsWith(CUSTOM_PREFIX))
      customMetadata[name.slice(CUSTOM_PREFIX.length)] = decodeWords(value);
    if (name === "expires" && Date.parse(value)) httpMetadata.cacheExpiry = new Date(value);
  }
  return { httpMetadata, customMetadata };
}
