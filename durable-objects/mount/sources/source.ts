import type { Bytes } from "../../../protocol/bytes.ts";
import type { ByteRange } from "../../../protocol/chunks.ts";

/** One version of an object. */
export interface Version {
  etag: string;
  size: number;
  mtime: number;
}

/** What an object carries beside its bytes, as S3's headers in lower case. */
export type Metadata = Record<string, string>;

export const CUSTOM_PREFIX = "x-amz-meta-";
const STANDARD = /^(content-(type|language|disposition|encoding)|cache-control|expires)$/;

export function metadataIn(headers: Headers): Metadata {
  const isKept = (name: string) => STANDARD.test(name) || name.startsWith(CUSTOM_PREFIX);
  return Object.fromEntries([...headers].filter(([name]) => isKept(name)));
}

export interface Page {
  /** Keys below the source's prefix. One that has no `version` is a common prefix. */
  items: { key: string; version?: Version | undefined }[];
  /** A page may be short, or empty, and still have more after it. */
  cursor: string | undefined;
}

export interface ListQuery {
  prefix: string;
  /** Every key below, and not only the next level. */
  isFlat?: boolean | undefined;
  limit: number;
  cursor?: string | undefined;
}

/**
 * Somebody's bucket. Keys are relative to its prefix. `expected` is the etag that the key has to
 * have, or null if it has to be free; a call that finds otherwise gives nothing.
 */
export interface Source {
  list(query: ListQuery): Promise<Page>;
  head(key: string): Promise<Version | undefined>;
  metadata(key: string): Promise<Metadata | undefined>;
  read(key: string, expected: string, range: ByteRange): Promise<Bytes | undefined>;
  put(
    key: string,
    expected: string | null,
    bytes: Bytes,
    metadata: Metadata,
  ): Promise<string | undefined>;
  delete(key: string, expected: string): Promise<void>;
  beginUpload(key: string, metadata: Metadata): Promise<string>;
  putPart(key: string, upload: string, number: number, bytes: Bytes): Promise<string>;
  completeUpload(
    key: string,
    expected: string | null,
    upload: string,
    etags: string[],
  ): Promise<string | undefined>;
  /** Safe to repeat. */
  abortUpload(key: string, upload: string): Promise<void>;
}
