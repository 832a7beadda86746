/**
 * Remembers where a shard has lately refused a large inline write: the directory is ephemeral, its
 * shard is behind with R2, or the server is of an older release. The next files there are uploaded
 * at once, so that their bytes are not sent twice. A wrong guess costs only round trips.
 */
import type { PathOrInode, Router } from "../routing/router.ts";

/** How many files are uploaded before one is tried inline again. */
const UPLOADS_PER_REFUSAL = 32;
const MAX_PLACES = 256;

const uploadsLeft = new WeakMap<Router, Map<string | number, number>>();

export function noteRefusal(router: Router, at: PathOrInode): void {
  const places = uploadsLeft.get(router) ?? new Map<string | number, number>();
  if (places.size >= MAX_PLACES) places.clear();
  uploadsLeft.set(router, places.set(placeOf(at), UPLOADS_PER_REFUSAL));
}

/** Each yes uses up one of the uploads that a refusal stands for. */
export function expectsRefusal(router: Router, at: PathOrInode): boolean {
  const places = uploadsLeft.get(router);
  const left = places?.get(placeOf(at));
  if (left) places?.set(placeOf(at), left - 1);
  return Boolean(left);
}

/** A file's directory, by its path or by its slot. */
function placeOf(at: PathOrInode): string | number {
  if (typeof at === "string") return at.slice(0, at.lastIndexOf("/"));
  return "noFollow" in at ? placeOf(at.noFollow) : at.slot;
}
