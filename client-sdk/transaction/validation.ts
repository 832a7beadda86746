/**
 * Validates a transaction that commits no change. It passes only if all that it has read was true
 * at one instant.
 */
import { LIMITS } from "../../protocol/model/limits.ts";
import { continues } from "../../protocol/wire/transactions.ts";
import type { Router } from "../routing/router.ts";
import type { Dependency } from "./observations.ts";

/**
 * In microseconds. It is twice the clock skew, since a Worker's clock also stands still between
 * events.
 */
const CLOCK_MARGIN = 2 * LIMITS.clockSkewMs * 1000;

/** Checks that every read still holds now, and throws ECONFLICT if one does not. */
export async function validateNow(router: Router, dependencies: readonly Dependency[]) {
  if (dependencies.length === 0) return [];
  const reads = dependencies.map(({ read }) => read);
  const slots = reads.map(({ slot }) => slot);
  return router.callSpanning("verify", slots, { reads });
}

/**
 * Checks the reads at an instant that may be past: the latest at which any of them began to hold.
 * It renews only the logical leases that are not known to reach that far.
 */
export async function validateSnapshot(router: Router, dependencies: readonly Dependency[]) {
  const starts = new Map<string, number>();
  for (const { lease } of dependencies) {
    starts.set(lease.epoch, Math.max(lease.wts, starts.get(lease.epoch) ?? 0));
  }
  const short = dependencies.filter(
    ({ lease: { epoch, rts }, isLatest }) =>
      !isLatest &&
      [...starts].some(([other, wts]) => wts + (other === epoch ? 0 : CLOCK_MARGIN) > rts),
  );
  const renewed = await validateNow(router, short);
  const isUnbroken = short.every(({ lease }, position) => {
    const renewal = renewed[position];
    return renewal && continues(lease, renewal);
  });
  if (!isUnbroken && short.length < dependencies.length) await validateNow(router, dependencies);
}
