/**
 * A source is one of the buckets behind a mount. This is what each kind of source implements, and
 * how its failures are classified.
 */
import type { ByteRange } from "../../../protocol/format/chunks.ts";
import type { Bytes } from "../../../protocol/model/bytes.ts";
import { isMetadataField } from "../../../protocol/wire/object-metadata.ts";
import { UpstreamError } from "../../rpc/early-reply.ts";

/** One version of an object. */
export interface Version {
  etag: string;
  size: number;
  mtime: number;
}

/**
 * What an object carries beside its bytes, as S3's headers. The standard ones are in lower case. A
 * mount stores it as JSON, and it is on the wire.
 */
export type Metadata = Record<string, string>;

export function metadataIn(headers: Headers): Metadata {
  const { "content-encoding": stored = "", ...others } = Object.fromEntries(
    [...headers].filter(([name]) => isMetadataField(name)),
  );
  // Some servers store `aws-chunked`, which describes only the upload that made the object. Sent
  // with another upload, it would make the server misread the body.
  const encoding = stored.replace(/^aws-chunked(,\s*|$)|,\s*aws-chunked$/, "");
  return encoding ? { ...others, "content-encoding": encoding } : others;
}

export interface Page {
  /** Keys below the source's prefix. One that has no `version` is a common prefix. */
  items: { key: string; version?: Version | undefined }[];
  /** A page may be short, or empty, and still have more after it. */
  cursor: string | undefined;
}

export interface ListQuery {
  prefix: string;
  /** Lists every key below the prefix, and not only the next level. */
  isFlat?: boolean | undefined;
  limit: number;
  cursor?: string | undefined;
}

/**
 * A user's bucket. Keys are relative to the source's prefix. `expected` is the etag that the key
 * has to have, or null if it has to be free. A call whose condition fails gives nothing.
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
  /** Says whether the key is free now. It is not, if the server refused the condition. */
  delete(key: string, expected: string): Promise<boolean>;
  beginUpload(key: string, metadata: Metadata): Promise<string>;
  putPart(key: string, upload: string, number: number, bytes: Bytes): Promise<string>;
  completeUpload(
    key: string,
    expected: string | null,
    upload: string,
    etags: string[],
  ): Promise<string | undefined>;
  /** Succeeds even if the upload is gone, so it is safe to repeat. */
  abortUpload(key: string, upload: string): Promise<void>;
}

/** What a mount remembers of an S3 server between calls, since each call opens the source anew. */
export interface ServerRecord {
  countRequest(): void;
  /** Whether the server is known not to implement a condition, such as "If-Match on PUT". */
  lacks(condition: string): boolean;
  noteLack(condition: string): void;
}

/** What is known about a call that failed. */
export interface Diagnosis {
  /** A retry may succeed, as after a throttle, a brief fault or a broken connection. */
  isTransient: boolean;
  /** The server itself answered, or was never asked, so the request cannot land later. */
  isSettled: boolean;
  /** The failure is transient and the source is reachable, so a client should wait for it. */
  isBusy: boolean;
  retryAfterMs?: number | undefined;
  /** Which of the source's settings is the likely cause. */
  advice?: string | undefined;
}

export const REFUSED: Diagnosis = { isTransient: false, isSettled: true, isBusy: false };
export const THROTTLED: Diagnosis = { isTransient: true, isSettled: true, isBusy: true };
/** Something in front of the server answered, and the server may still be at work. */
export const IN_DOUBT: Diagnosis = { isTransient: true, isSettled: false, isBusy: true };
export const UNREACHABLE: Diagnosis = { isTransient: true, isSettled: false, isBusy: false };

/** What a source throws. `Sources` adds the source's name. */
export class Fault extends Error {
  readonly diagnosis: Diagnosis;

  constructor(message: string, diagnosis = REFUSED) {
    super(message);
    this.diagnosis = diagnosis;
  }
}

/** A `Fault` as the rest of a mount sees it: an EIO that names the source. */
export class SourceError extends UpstreamError implements Diagnosis {
  readonly isTransient: boolean;
  readonly isSettled: boolean;
  readonly retryAfterMs: number | undefined;
  readonly advice: string | undefined;

  constructor(source: string, { message, diagnosis }: Fault) {
    super(`source "${source}" failed: ${message}`, diagnosis.isBusy);
    this.isTransient = diagnosis.isTransient;
    this.isSettled = diagnosis.isSettled;
    this.retryAfterMs = diagnosis.retryAfterMs;
    this.advice = diagnosis.advice;
  }
}
