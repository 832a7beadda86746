/**
 * Reads the metadata of a mounted file's object, such as its encoding, so that a copy can keep it.
 */
import type { ObjectMetadata } from "../../protocol/wire/object-metadata.ts";
import type { Stat } from "../../protocol/wire/results.ts";
import type { Router } from "../routing/router.ts";

/** Gives what a `write` in a mount takes as its `metadata`. */
export async function metadataOf(router: Router, file: Stat): Promise<ObjectMetadata | undefined> {
  return (await router.call("metadata", file, {})).value ?? undefined;
}
