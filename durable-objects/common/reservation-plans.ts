import { FsError } from "../../protocol/errors.ts";
import { SECOND } from "../../protocol/limits.ts";
import type { Arguments } from "../../protocol/operations.ts";
import type { Plan, Site } from "./plans.ts";

/** A reservation, as it is stored. */
export interface Grant {
  token: string;
  keys: readonly string[];
  /** Whose owner keeps it. A directory's has none, since every shard does. */
  slot: number | null;
  shared: boolean;
  deep: boolean;
  owner: string;
  expires: number;
}

export function planReserve(site: Site, args: Arguments<"reserve">, now: number): Plan {
  if (!site.entry && site.ending !== "self") throw new FsError("ENOENT");
  const { token, shared, deep, owner, seconds } = args;
  const { keys } = site;
  const slot = isDirectory(site) ? null : site.parent.slot;
  const grant = { token, keys, slot, shared, deep, owner, expires: now + seconds * SECOND };
  return { changes: [{ kind: "reserve", grant }], ...keepersOf(site) };
}

export function planRenew(site: Site, { token, seconds }: Arguments<"renew">, now: number): Plan {
  const expires = seconds === 0 ? null : now + seconds * SECOND;
  return { changes: [{ kind: "renew", keys: site.keys, token, expires }], ...keepersOf(site) };
}

function isDirectory({ ending, entry }: Site): boolean {
  return ending === "self" || entry?.kind === "directory";
}

function keepersOf(site: Site): Omit<Plan, "changes"> {
  if (site.ending === "self" && site.keys.length > 0) {
    throw new FsError("EINVAL", "a directory is locked by its name, not as '.'");
  }
  return { paths: [site.keys], slots: isDirectory(site) ? "all" : [site.parent.slot] };
}
