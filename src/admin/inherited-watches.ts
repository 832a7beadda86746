import type { Router } from "../../client-sdk/routing/router.ts";
import { mountSlot } from "../../protocol/format/slots.ts";
import { UnknownOperation } from "../../protocol/wire/signals.ts";

/**
 * Starts a new mount's log for the watches that cover its directory, before anybody can write to
 * it. A watch that begins between this and the mounting gets an overflow.
 */
export async function passOnWatches(router: Router, point: string, mount: number): Promise<void> {
  const { value: directory } = await router.call("stat", point, { follow: false });
  const watches = await router
    .callSlot("watchesOver", directory.slot, { path: point })
    .catch((error: unknown) => {
      // During a deploy, the shard may still run code that lacks the call.
      if (error instanceof UnknownOperation) return [];
      throw error;
    });
  const slot = mountSlot(mount);
  const started = watches.map(({ path, recursive }) =>
    router.callSlot("changes", slot, { path, isInherited: true, ...(!recursive && { slot }) }),
  );
  await Promise.all(started);
}
