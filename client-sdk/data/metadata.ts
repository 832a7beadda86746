import type { ObjectMetadata } from "../../protocol/wire/object-metadata.ts";
import type { Stat } from "../../protocol/wire/results.ts";
import type { Router } from "../routing/router.ts";

/** What a mounted file's object carries, such as its encoding. A `write` in a mount takes it. */
export async function metadataOf(router: Router, file: Stat): Promise<ObjectMetadata | undefined> {
  return (await router.call("metadata", file, {})).value ?? undefined;
}
