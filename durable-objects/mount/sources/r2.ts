import type { Bytes } from "../../../protocol/bytes.ts";
import type { ByteRange } from "../../../protocol/chunks.ts";
import { hasR2Code, RANGE_NOT_SATISFIABLE } from "../../common/chunk-store.ts";
import { contentTypeOf } from "../../common/content-types.ts";
import type { ListQuery, Page, Source, Version } from "./source.ts";

const NO_SUCH_UPLOAD = 10024;

/** A binding has no condition on a delete or on completing an upload. The caller looks just before. */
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

  async read(key: string, etagMatches: string, range: ByteRange): Promise<Bytes | undefined> {
    const object = await this.#bucket
      .get(this.#prefix + key, { range, onlyIf: { etagMatches } })
      .catch((error: unknown) =>
        hasR2Code(error, RANGE_NOT_SATISFIABLE) ? null : Promise.reject(error),
      );
    return object && "body" in object ? new Uint8Array(await object.arrayBuffer()) : undefined;
  }

  async put(key: string, expected: string | null, bytes: Bytes): Promise<string | undefined> {
    const onlyIf = expected === null ? { etagDoesNotMatch: "*" } : { etagMatches: expected };
    return (await this.#bucket.put(this.#prefix + key, bytes, { onlyIf, ...typed(key) }))?.etag;
  }

  delete(key: string): Promise<void> {
    return this.#bucket.delete(this.#prefix + key);
  }

  async beginUpload(key: string): Promise<string> {
    return (await this.#bucket.createMultipartUpload(this.#prefix + key, typed(key))).uploadId;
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

function typed(key: string) {
  return { httpMetadata: { contentType: contentTypeOf(key) } };
}
