import { hasCode } from "../../../protocol/model/errors.ts";
import type { Router } from "../../routing/router.ts";

const BACKOFF = { firstMs: 10, maxMs: 500 };

/** Waits until the bytes of a file or a tree that is no longer ephemeral are in R2. */
export async function awaitDurability(router: Router, path: string): Promise<void> {
  const retries = router.retryBudget({ retryMs: Infinity });
  while (await isPromoting(router, path)) await retries.wait("", BACKOFF);
}

async function isPromoting(router: Router, path: string): Promise<boolean> {
  try {
    return (await router.call("isPromoting", path, {})).value;
  } catch (error) {
    // A directory's files may be on any shard, and so may a file that has just been moved.
    if (!hasCode(error, "EISDIR", "ENOENT", "ENOTDIR")) throw error;
  }
  const shards = await router.usageOfAllShards();
  const asked = shards.map(({ index }) => router.callSlot("isAnyPromoting", index, {}));
  return (
    (await Promise.all(asked)).includes(true) ||
    (await router.usageOfAllShards()).length > shards.length
  );
}
