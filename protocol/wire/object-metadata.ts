/**
 * What a bucket's object carries beside its bytes. It is on the wire when a file moves between
 * mounts, so its fields never change.
 */
import * as v from "valibot";
import { LIMITS } from "../model/limits.ts";

export const CUSTOM_PREFIX = "x-amz-meta-";
const STANDARD = /^(content-(type|language|disposition|encoding)|cache-control|expires)$/;

/** Other headers, such as those for an ACL or a storage class, are never carried over. */
export function isMetadataField(name: string): boolean {
  return STANDARD.test(name) || name.startsWith(CUSTOM_PREFIX);
}

const fieldName = v.pipe(v.string(), v.check(isMetadataField, "expected a field of metadata"));
const fieldValue = v.pipe(v.string(), v.regex(/^[^\0\r\n]*$/, "expected one line of text"));

export const objectMetadata = v.pipe(
  v.object({
    /**
     * The file's old name, which shows whether `content-type` merely followed from its extension.
     */
    name: v.string(),
    fields: v.record(fieldName, fieldValue),
  }),
  v.check(
    (metadata) => JSON.stringify(metadata).length <= LIMITS.objectMetadataLength,
    `an object's metadata is at most ${LIMITS.objectMetadataLength} characters`,
  ),
);
export type ObjectMetadata = v.InferOutput<typeof objectMetadata>;
