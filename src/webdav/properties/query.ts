/** What a PROPFIND asks for, and how one resource answers it. */
import { FsError } from "../../../protocol/model/errors.ts";
import { childrenOf, davChild, readXml } from "../xml/read.ts";
import { element, propstat, responseFor, type XmlName } from "../xml/write.ts";
import type { Property } from "./dead.ts";
import { keyOf, propertyNameOf, requireFewProperties } from "./names.ts";

export interface Query {
  kind: "prop" | "allprop" | "propname";
  /** The properties that are asked for by name. Each gets a 404 where it is missing. */
  named: Map<string, XmlName>;
}

export async function readQuery(request: Request): Promise<Query> {
  const root = await readXml(request, "propfind");
  if (!root) return { kind: "allprop", named: new Map() };
  const kinds = (["prop", "allprop", "propname"] as const).filter((it) => davChild(root, it));
  const [kind] = kinds;
  if (!kind || kinds.length > 1) {
    throw new FsError("EINVAL", "a propfind holds one of prop, allprop and propname");
  }
  const list = davChild(root, kind === "prop" ? "prop" : "include");
  const names = list ? childrenOf(list).map(propertyNameOf) : [];
  requireFewProperties(names);
  return { kind, named: new Map(names.map((name) => [keyOf(name), name])) };
}

export function wants({ kind, named }: Query, key: string): boolean {
  return kind !== "prop" || named.has(key);
}

/** Of two properties with one name, the later counts. Some clients read the first propstat only. */
export function answer(query: Query, href: string, properties: readonly Property[]): string {
  const found = new Map(properties.map((property) => [keyOf(property.name), property]));
  const present = [...found.values()].map(({ name, xml }) =>
    query.kind === "propname" ? element(name) : xml,
  );
  const missing = [...query.named].flatMap(([key, name]) => (found.has(key) ? [] : element(name)));
  return responseFor(href, propstat(200, present) + propstat(404, missing));
}
