import type { Stat } from "../../../protocol/wire/results.ts";
import type { PathOrInode, Router } from "../../routing/router.ts";

/** Gives a copy its original's owner, for a move that cannot be a rename. */
export async function copyOwner(router: Router, original: Stat, copy: PathOrInode): Promise<void> {
  const { uid = 0, gid = 0, mode } = original;
  if (uid === 0 && gid === 0) return;
  await router.call("chown", copy, { follow: false, uid, gid });
  // The change of owner has cleared any setuid and setgid bits.
  if (mode & 0o6000) await router.call("setattr", copy, { follow: false, mode });
}
