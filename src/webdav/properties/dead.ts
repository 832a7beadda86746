/** A dead property is one xattr, named `dav:{namespace}local`, that holds the whole element. */
import { Element, NAMESPACE } from "@xmldom/xmldom";
import { httpDate } from "../../http/dates.ts";
import { type Resource, XATTR_PREFIX } from "../resources.ts";
import { reviveStored, serialize } from "../xml/read.ts";
import { element, type XmlName } from "../xml/write.ts";
import { keyOf, WIN32_MTIME } from "./names.ts";

export interface Property {
  name: XmlName;
  /** The whole element. */
  xml: string;
}

export function xattrOf(name: XmlName): string {
  return XATTR_PREFIX + keyOf(name);
}

/** The language in scope is a part of the value (RFC 4918 section 4.3). */
export function storedForm(property: Element): string {
  for (let at: unknown = property; at instanceof Element; at = at.parentNode) {
    const language = at.getAttributeNS(NAMESPACE.XML, "lang");
    if (language === null) continue;
    property.setAttributeNS(NAMESPACE.XML, "xml:lang", language);
    break;
  }
  return serialize(property);
}

/** Those that are `wanted`, by key. The others are not even parsed. */
export function* deadProperties(
  { stat, notes }: Resource,
  wanted: (key: string) => boolean,
): Generator<Property> {
  for (const [xattr, text] of notes.xattrs) {
    const key = xattr.slice(XATTR_PREFIX.length);
    const property = key.startsWith("{") && wanted(key) ? reviveStored(text) : undefined;
    if (!property || keyOf(property.name) !== key) continue;
    // Explorer prefers this to `getlastmodified`, so it has to follow other clients' writes.
    if (key === WIN32_MTIME) property.xml = element(property.name, httpDate(stat.mtime));
    yield property;
  }
}
