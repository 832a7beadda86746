/**
 * Maps where a request comes from to a location hint. It only decides where ephemeral bytes are
 * kept, so a wrong answer costs nothing but latency.
 */
import type { LocationHint } from "../../protocol/format/blob-ids.ts";

/** Where a continent's two locations meet, and which is to the west and to the east of that. */
const BY_CONTINENT: Record<string, [longitude: number, west: LocationHint, east: LocationHint]> = {
  NA: [-100, "wnam", "enam"],
  SA: [0, "sam", "sam"],
  EU: [15, "weur", "eeur"],
  AF: [0, "afr", "afr"],
  AS: [60, "me", "apac"],
  OC: [0, "oc", "oc"],
};

/** The location nearest to a request's sender, if Cloudflare has said where that is. */
export function locationOf({ cf }: Request): LocationHint | undefined {
  const [border, west, east] = BY_CONTINENT[String(cf?.continent)] ?? [];
  return Number(cf?.longitude) < Number(border) ? west : east;
}
