/**
 * Keeps an object's metadata, such as its content type and encoding, with its file through edits
 * and renames. Custom fields that describe the old bytes are dropped after an edit.
 */
import { md5 } from "@noble/hashes/legacy.js";
import { type Bytes, toHex } from "../../../protocol/model/bytes.ts";
import { CUSTOM_PREFIX, type ObjectMetadata } from "../../../protocol/wire/object-metadata.ts";
import { contentTypeOf } from "../../blobs/content-types.ts";
import type { Metadata, Version } from "../sources/source.ts";
import type { MountConfig } from "../state/config.ts";
import type { DirtyPaths } from "../state/dirty.ts";
import type { Inventory, SourceKey } from "../state/inventory.ts";
import { type KeptMetadata, stampOf } from "../state/journal.ts";
import { split } from "../state/paths.ts";
import type { MountTree } from "../state/tree.ts";

/** Tools such as rclone trust these custom fields, which an edit makes untrue. */
const ABOUT_THE_BYTES = /md5|sha-?\d|crc|checksum|digest|hash|etag|mtime|modified|s3cmd-attrs/i;

export interface MetadataDeps {
  config: MountConfig;
  tree: Pick<MountTree, "fileAt">;
  inventory: Pick<Inventory, "copiesAt">;
  dirty: Pick<DirtyPaths, "find" | "journalOf">;
}

/**
 * Fetches the metadata of a file's object, before a rename or an edit. It gives nothing if the
 * journal has it already, or if the file's bytes are no longer those of an object.
 */
export async function fetchMetadata(
  deps: MetadataDeps,
  path: string,
): Promise<KeptMetadata | undefined> {
  const { tree, dirty, inventory } = deps;
  const holds = stampOf(tree.fileAt(path));
  const journal = dirty.find(path) && dirty.journalOf(path);
  if (!holds || journal?.metadata || journal?.sent[0]) return undefined;
  const originals = journal?.targets.filter((it) => it.holds === holds) ?? inventory.copiesAt(path);
  const found = await firstMetadata(deps, originals);
  return found && { holds, ...found };
}

/** The metadata that a file takes along to another mount. */
export async function metadataToMove(
  deps: MetadataDeps,
  path: string,
): Promise<ObjectMetadata | null> {
  const { tree, dirty } = deps;
  const fetched = await fetchMetadata(deps, path);
  const kept = fetched ?? (dirty.find(path) && dirty.journalOf(path).metadata);
  if (!kept) return null;
  return { name: split(kept.key).name, fields: stillTrue(kept, stampOf(tree.fileAt(path))) };
}

/** The metadata to write with the object at `key`. `twin` is an object that has the same bytes. */
export async function metadataFor(
  deps: MetadataDeps,
  { path, stamp, key }: { path: string; stamp: string; key: string },
  twin: SourceKey | undefined,
): Promise<Metadata> {
  const { targets, metadata: kept } = deps.dirty.journalOf(path);
  if (kept) return retyped(stillTrue(kept, stamp), kept.key, key);
  const originals = [...targets.filter(({ holds }) => holds === stamp), ...(twin ? [twin] : [])];
  return (await firstMetadata(deps, originals))?.fields ?? { "content-type": contentTypeOf(key) };
}

/** Whether an object has these bytes. It can say yes only where the etag is the usual MD5. */
export function hasSameBytes({ etag, size }: Version, bytes: Bytes): boolean {
  return size === bytes.length && etag === toHex(md5(bytes));
}

function stillTrue({ holds, fields }: KeptMetadata, stamp: string): Metadata {
  const isStale = (name: string) =>
    holds !== stamp && name.startsWith(CUSTOM_PREFIX) && ABOUT_THE_BYTES.test(name);
  return Object.fromEntries(Object.entries(fields).filter(([name]) => !isStale(name)));
}

async function firstMetadata(
  { config: { sources } }: MetadataDeps,
  originals: readonly SourceKey[],
) {
  const failures: unknown[] = [];
  for (const { source, key } of originals) {
    try {
      const fields = await sources.call(source, "metadata", key);
      if (fields) return { key, fields };
    } catch (error) {
      failures.push(error);
    }
  }
  if (failures.length > 0) throw failures[0];
  return undefined;
}

/**
 * Gives the metadata for a new key. A content type that only followed from the old name is derived
 * from the new one, and one that somebody chose stays.
 */
function retyped(fields: Metadata, oldKey: string, key: string): Metadata {
  const essence = (type: string) => type.split(";")[0]?.trim().toLowerCase();
  const [oldType, newType] = [contentTypeOf(oldKey), contentTypeOf(key)];
  const type = fields["content-type"];
  const isChosen = type && (oldType === newType || essence(type) !== essence(oldType));
  return isChosen ? fields : { ...fields, "content-type": newType };
}
