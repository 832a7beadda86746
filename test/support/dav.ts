import { DOMParser, onErrorStopParsing } from "@xmldom/xmldom";
import { expect } from "vitest";
import { SECRET } from "./admin.ts";

export const BASIC = `Basic ${btoa(`anyone:${SECRET}`)}`;

/** Names that URLs, XML or a shell treat specially. */
export const AWKWARD_NAMES = [
  "a b",
  " edges ",
  "100%",
  "%25 %2F",
  "a#b?c",
  "a+b;c&d=e",
  `<b>"it's"`,
  "[x] {y} (z)",
  "back\\slash",
  "]]>",
  "._resource",
  "dot.",
  "café",
  "日本語",
  "🙂",
  "n".repeat(255),
];

export const lockinfo = (scope = "exclusive", owner = "<owner>me</owner>") =>
  `<lockinfo xmlns="DAV:"><lockscope><${scope}/></lockscope><locktype><write/></locktype>${owner}</lockinfo>`;

/** In these bodies, `D` is WebDAV's namespace and `x` is `urn:x`. */
const NAMESPACES = 'xmlns:D="DAV:" xmlns:x="urn:x"';
export const propfind = (inner: string) => `<D:propfind ${NAMESPACES}>${inner}</D:propfind>`;
export const update = (inner: string) =>
  `<D:propertyupdate ${NAMESPACES}>${inner}</D:propertyupdate>`;
export const prop = (inner: string) => `<D:prop>${inner}</D:prop>`;
export const set = (inner: string) => `<D:set>${prop(inner)}</D:set>`;
export const remove = (inner: string) => `<D:remove>${prop(inner)}</D:remove>`;

export function parseXml(text: string) {
  return new DOMParser({
    onError: onErrorStopParsing,
    normalizeLineEndings: (source) => source.replace(/\r\n?/g, "\n"),
  }).parseFromString(text, "application/xml");
}

const all = (node, local: string) => Array.from(node.getElementsByTagNameNS("DAV:", local));
export const textsOf = (node, local: string) => all(node, local).map((it) => it.textContent);

/** Each response of a multistatus, with its properties by local name. */
export function responsesIn(text: string) {
  return all(parseXml(text), "response").map((response) => {
    const [status, elements, values] = [{}, {}, {}];
    for (const propstat of all(response, "propstat")) {
      const code = Number(textsOf(propstat, "status")[0].split(" ")[1]);
      for (const property of Array.from(all(propstat, "prop")[0].childNodes)) {
        status[property.localName] = code;
        elements[property.localName] = property;
        if (code === 200) values[property.localName] = property.textContent;
      }
    }
    return { href: textsOf(response, "href")[0], status, elements, values };
  });
}

/** A WebDAV client of one volume, that sends just what it is told to. Paths are URL paths. */
export function davOf(request, volume: string, usualHeaders = {}) {
  const base = `/dav/${volume}`;

  async function send(method: string, path: string, headers = {}, body?) {
    const response = await request(method, base + path, {
      headers: { Authorization: BASIC, ...usualHeaders, ...headers },
      body,
      duplex: "half",
      redirect: "manual",
    });
    const text = new TextDecoder().decode(await response.arrayBuffer());
    return { status: response.status, header: (name) => response.headers.get(name), text };
  }

  /** Sends a request, and checks its status. */
  async function want(status: number, ...args: Parameters<typeof send>) {
    const reply = await send(...args);
    expect(reply.status, `${args[0]} ${args[1]}: ${reply.text.slice(0, 300)}`).toBe(status);
    return reply;
  }

  const find = async (path: string, Depth: string, body?) =>
    responsesIn((await want(207, "PROPFIND", path, { Depth }, body)).text);

  return {
    base,
    send,
    want,
    to: (path: string, more = {}) => ({ Destination: base + path, ...more }),
    read: async (path: string) => (await want(200, "GET", path)).text,
    list: (path: string, body?) => find(path, "1", body),
    props: async (path: string, body?) => (await find(path, "0", body))[0],
    patch: async (path: string, inner: string, headers = {}) =>
      responsesIn((await want(207, "PROPPATCH", path, headers, update(inner))).text)[0].status,

    /** Gives the token in its angle brackets. */
    async lock(path: string, headers = {}, body = lockinfo()) {
      const { status, header, text } = await send("LOCK", path, headers, body);
      expect([200, 201], text).toContain(status);
      expect(textsOf(parseXml(text), "locktoken").map((it) => `<${it}>`)).toEqual([
        header("Lock-Token"),
      ]);
      return header("Lock-Token");
    },
  };
}

/** A body that is sent chunked, with no length. */
export function chunked(...parts: (string | Uint8Array)[]) {
  return new Blob(parts).stream();
}
