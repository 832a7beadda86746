import { DOMParser, Element, XMLSerializer } from "@xmldom/xmldom";
import { FsError, hasCode, messageOf } from "../../../protocol/model/errors.ts";
import { readBody } from "../../http/bodies.ts";
import { DAV_LIMITS } from "../limits.ts";
import { decodeXml } from "./decode.ts";
import { DAV, isXmlText, type XmlName } from "./write.ts";

export type { Element };

/**
 * Gives the body's root, which has to be the DAV element `root`, or `undefined` for an empty body.
 */
export async function readXml(request: Request, root: string): Promise<Element | undefined> {
  const text = decodeXml(await readBody(request, DAV_LIMITS.xmlBytes, "an XML body")).trim();
  if (text === "") return undefined;
  const element = parseXml(text);
  if (isDav(element, root)) return element;
  throw new FsError("EINVAL", `the body's root must be ${root}, in the namespace ${DAV}`);
}

export function childrenOf(parent: Element): Element[] {
  return Array.from(parent.childNodes).filter((node) => node instanceof Element);
}

export function isDav({ namespaceURI, localName }: Element, local: string): boolean {
  return namespaceURI === DAV && localName === local;
}

export function davChild(parent: Element | undefined, local: string): Element | undefined {
  return parent && childrenOf(parent).find((child) => isDav(child, local));
}

export function nameOf({ namespaceURI, localName }: Element): XmlName {
  return { namespace: namespaceURI ?? "", local: localName ?? "" };
}

/** An element as XML that stands alone: it declares the namespaces that it uses. */
export function serialize(element: Element): string {
  const xml = new XMLSerializer().serializeToString(element);
  if (!isXmlText(xml)) throw notXml("it holds a character that XML forbids");
  // Written as itself, a carriage return would be read back as a line feed.
  return xml.replaceAll("\r", "&#13;");
}

/**
 * Parses a stored property, if it can. An SDK client can store any text there, which must not break
 * a listing.
 */
export function reviveStored(text: string): { name: XmlName; xml: string } | undefined {
  try {
    const element = parseXml(text);
    return { name: nameOf(element), xml: serialize(element) };
  } catch (error) {
    if (hasCode(error, "EINVAL", "E2BIG")) return undefined;
    throw error;
  }
}

function parseXml(text: string): Element {
  const { xmlMarks } = DAV_LIMITS;
  if (text.split(/<|=\s*["']/, xmlMarks + 2).length > xmlMarks + 1) {
    throw new FsError("E2BIG", `an XML body has at most ${xmlMarks} tags and attributes`);
  }
  const [outsideCdata = ""] = text.split("<![CDATA[", 1);
  if (outsideCdata.includes("<!DOCTYPE")) throw hasDoctype();

  const { doctype, documentElement } = parseDocument(text);
  if (doctype) throw hasDoctype();
  if (!documentElement) throw notXml("it has no element");
  requireBounded(documentElement, 1);
  return documentElement;
}

function parseDocument(text: string) {
  let fault: string | undefined;
  const parser = new DOMParser({
    locator: false,
    // The default is that of XML 1.1, which would also rewrite U+0085 and U+2028.
    normalizeLineEndings: (source) => source.replace(/\r\n?/g, "\n"),
    // Left alone, the parser mends what it can. The text was decoded strictly, so U+FFFD is meant.
    onError(_level, message) {
      if (message.startsWith("Unicode replacement character")) return;
      fault ??= message;
      throw new Error(message);
    },
  });
  try {
    return parser.parseFromString(text, "application/xml");
  } catch (error) {
    throw notXml(fault ?? messageOf(error));
  }
}

function requireBounded(element: Element, depth: number): void {
  if (depth > DAV_LIMITS.xmlDepth) {
    throw new FsError("EINVAL", `XML is nested at most ${DAV_LIMITS.xmlDepth} deep`);
  }
  const { xmlInheritedLength } = DAV_LIMITS;
  for (const { name, value } of element.attributes) {
    if (value.length <= xmlInheritedLength || !/^(xmlns(:|$)|xml:lang$)/.test(name)) continue;
    const limit = `${xmlInheritedLength} characters`;
    throw new FsError("EINVAL", `a namespace or a language is at most ${limit}`);
  }
  for (const child of childrenOf(element)) requireBounded(child, depth + 1);
}

function hasDoctype(): FsError {
  return new FsError("EINVAL", "an XML body cannot have a DOCTYPE, or define entities");
}

function notXml(fault: string): FsError {
  return new FsError("EINVAL", `the body is not well-formed XML: ${fault.slice(0, 200)}`);
}
