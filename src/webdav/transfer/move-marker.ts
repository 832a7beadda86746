/**
 * Puts a marker on a folder while its files leave it one by one. If that MOVE is cut off, a repeat
 * of it would overwrite the destination, and so delete the files that are only there by now.
 */
import type { Router } from "../../../client-sdk/routing/router.ts";
import { hasCode } from "../../../protocol/model/errors.ts";
import { keyOf } from "../../../protocol/model/path.ts";
import { HttpError } from "../../http/errors.ts";
import { isFolder, XATTR_PREFIX } from "../resources.ts";
import type { Ends } from "./ends.ts";

export const MOVE_XATTR = `${XATTR_PREFIX}moving-to`;

export function requireNoMoveBegun({ source, destination, old }: Ends): void {
  const [, markedFor] = source.notes.xattrs.find(([name]) => name === MOVE_XATTR) ?? [];
  if (!old || markedFor !== keyOf(destination)) return;
  const state =
    "an earlier MOVE of this folder has not ended, and some files are only at its destination";
  throw new HttpError(409, "EALREADY", `${state}: move the other files one by one`);
}

/** A full volume does without the marker, so that a folder can still be moved out of it. */
export async function setMoveMarker(router: Router, { source, destination }: Ends): Promise<void> {
  if (!isFolder(source)) return;
  try {
    await router.call("annotate", source.path, { xattrs: [[MOVE_XATTR, keyOf(destination)]] });
  } catch (error) {
    if (!hasCode(error, "ENOSPC", "EDQUOT", "E2BIG")) throw error;
  }
}

/** The folder has usually gone by now, and its marker with it. */
export async function clearMoveMarker(router: Router, { source }: Ends): Promise<void> {
  if (!isFolder(source)) return;
  await router.call("annotate", source.path, { xattrs: [[MOVE_XATTR, null]] }).catch(() => {});
}
