import { FsError } from "../../protocol/model/errors.ts";
import { SECOND } from "../../protocol/model/limits.ts";
import type { Arguments } from "../../protocol/wire/operations.ts";
import type { Plan, ResolvedForPlan } from "./namespace.ts";

/** A reservation, as it is stored. */
export interface DavLockGrant {
  token: string;
  keys: readonly string[];
  /** Whose owner keeps it. A directory's has none, since every shard does. */
  slot: number | null;
  shared: boolean;
  deep: boolean;
  owner: string;
  expires: number;
}

export function planReserve(site: ResolvedForPlan, args: Arguments<"reserve">, now: number): Plan {
  if (!site.entry && site.ending !== "self") throw new FsError("ENOENT");
  const { token, shared, deep, owner, seconds } = args;
  const { keys } = site;
  const slot = isDirectory(site) ? null : site.parent.slot;
  const grant = { token, keys, slot, shared, deep, owner, expires: now + seconds * SECOND };
  return { changes: [{ kind: "reserve", grant }], ...keepersOf(site) };
}

export function planRenew(
  site: ResolvedForPlan,
  { token, seconds }: Arguments<"renew">,
  now: number,
): Plan {
  const expires = seconds === 0 ? null : now + seconds * SECOND;
  return { changes: [{ kind: "renew", keys: site.keys, token, expires }], ...keepersOf(site) };
}

function isDirectory({ ending, entry }: ResolvedForPlan): boolean {
  return ending === "self" || entry?.kind === "directory";
}

function keepersOf(site: ResolvedForPlan): Omit<Plan, "changes"> {
  if (site.ending === "self" && site.keys.length > 0) {
    throw new FsError("EINVAL", "a directory is locked by its name, not as '.'");
  }
  return { paths: [site.keys], slots: isDirectory(site) ? "all" : [site.parent.slot] };
}
