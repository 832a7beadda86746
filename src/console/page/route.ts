/** Where the user is, kept after the `#`: `#/files/<volume>/<path>`. */
import { useEffect, useState } from "preact/hooks";
import { pathOf } from "../../../protocol/model/absolute-paths.ts";
import { DEFAULT_VOLUME, VOLUME_NAME } from "../../../protocol/wire/endpoints.ts";
import { isWithin, namesOf } from "./paths.ts";
import type { Account } from "./server/account.ts";

export const PAGES = ["files", "tokens", "shards"] as const;

export interface Route {
  page: (typeof PAGES)[number];
  volume: string;
  path: string;
}

export function hrefOf({ page, volume, path }: Route): string {
  return `#/${[page, volume, ...namesOf(path)].map(encodeURIComponent).join("/")}`;
}

export function goTo(route: Route): void {
  location.hash = hrefOf(route);
}

export function useRoute(account: Account): Route {
  const [hash, setHash] = useState(location.hash);
  useEffect(() => {
    const follow = () => setHash(location.hash);
    follow();
    addEventListener("hashchange", follow);
    return () => removeEventListener("hashchange", follow);
  }, []);
  return confine(parseRoute(hash), account);
}

function parseRoute(hash: string): Route {
  const [page, volume = "", ...names] = namesOf(decode(hash.slice(1)));
  return {
    page: PAGES.find((known) => known === page) ?? "files",
    volume: VOLUME_NAME.test(volume) ? volume : DEFAULT_VOLUME,
    path: names.includes("..") ? "/" : pathOf(names),
  };
}

function decode(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

/** A scoped token is shown its own folder, in place of anything that the server would refuse. */
function confine(route: Route, { identity }: Account): Route {
  if (identity.admin) return route;
  const { volume = DEFAULT_VOLUME, prefix } = identity;
  const isInScope = route.volume === volume && isWithin(route.path, prefix);
  return { page: "files", volume, path: isInScope ? route.path : prefix };
}
