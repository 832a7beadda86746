import { streamText } from "../../http/stream-text.ts";

export const DAV = "DAV:";

export interface XmlName {
  /** It is empty for a name that is in no namespace. */
  namespace: string;
  local: string;
}

const DECLARATION = '<?xml version="1.0" encoding="utf-8"?>\n';
const HEADERS = {
  "Content-Type": "application/xml; charset=utf-8",
  "Cache-Control": "no-store",
  "X-Content-Type-Options": "nosniff",
};
const REASONS = {
  200: "OK",
  403: "Forbidden",
  404: "Not Found",
  409: "Conflict",
  423: "Locked",
  424: "Failed Dependency",
  500: "Internal Server Error",
  507: "Insufficient Storage",
};
export type PropertyStatus = keyof typeof REASONS;

/** XML 1.0 has no way to write these, not even by number. */
const FORBIDDEN = /[^\t\n\r -\uD7FF\uE000-\uFFFD\u{10000}-\u{10FFFF}]/gu;
const ENTITIES: Record<string, string> = { "&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;" };

export function isXmlText(text: string): boolean {
  return text.search(FORBIDDEN) < 0;
}

/** For text and for attributes, in XML or HTML. */
export function escapeXml(text: string): string {
  return text
    .replace(FORBIDDEN, "\uFFFD")
    .replace(/[&<>"\t\n\r]/g, (mark) => ENTITIES[mark] ?? `&#${mark.charCodeAt(0)};`);
}

/** An element of WebDAV's own namespace. Its content is XML already. */
export function dav(local: string, content = ""): string {
  return element({ namespace: DAV, local }, content);
}

/** No default namespace is ever declared around it, so a bare name is in none. */
export function element({ namespace, local }: XmlName, content = ""): string {
  const isForeign = namespace !== DAV && namespace !== "";
  const tag = isForeign ? `P:${local}` : namespace ? `D:${local}` : local;
  const start = isForeign ? `${tag} xmlns:P="${escapeXml(namespace)}"` : tag;
  return content ? `<${start}>${content}</${tag}>` : `<${start}/>`;
}

/** Gives an empty string if there are no properties. */
export function propstat(status: PropertyStatus, properties: readonly string[], more = ""): string {
  if (properties.length === 0) return "";
  return dav("propstat", dav("prop", properties.join("")) + statusLine(status) + more);
}

export function statusLine(status: keyof typeof REASONS): string {
  return dav("status", `HTTP/1.1 ${status} ${REASONS[status]}`);
}

/** A response must have a propstat, even if no property was named. */
export function responseFor(href: string, propstats: string): string {
  return `${dav("response", dav("href", href) + (propstats || propstat(200, [""])))}\n`;
}

export function xmlResponse(status: number, root: string, content: string, headers = {}): Response {
  const body = `${opening(root)}${content}</D:${root}>\n`;
  return new Response(body, { status, headers: { ...HEADERS, ...headers } });
}

export async function multistatus(responses: AsyncIterable<string> | Iterable<string>) {
  async function* pieces() {
    yield opening("multistatus");
    yield* responses;
    yield "</D:multistatus>\n";
  }
  return new Response(await streamText(pieces()), { status: 207, headers: HEADERS });
}

function opening(root: string): string {
  return `${DECLARATION}<D:${root} xmlns:D="${DAV}">`;
}
