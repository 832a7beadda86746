import { pagesOf } from "../../../client-sdk/routing/listing.ts";
import { childOf } from "../../../protocol/model/absolute-paths.ts";
import { hasCode } from "../../../protocol/model/errors.ts";
import { SAFETY_HEADERS, serveFile } from "../../files/serve-file.ts";
import { streamText } from "../../http/stream-text.ts";
import type { DavRequest, Method } from "../request.ts";
import { escapeXml } from "../xml/write.ts";

const INDEX_HEADERS = {
  ...SAFETY_HEADERS,
  "Accept-Ranges": "none",
  "Content-Type": "text/html; charset=utf-8",
};

/** Also HEAD. A folder is a page of links, for whoever opens its URL in a browser. */
export const get: Method = async (dav) => {
  try {
    return await serveFile(dav.session, dav.history, dav.request, dav.path);
  } catch (error) {
    if (!hasCode(error, "EISDIR")) throw error;
    const body = dav.request.method === "HEAD" ? null : await streamText(indexOf(dav));
    return new Response(body, { headers: INDEX_HEADERS });
  }
};

async function* indexOf({ router, urls, path }: DavRequest) {
  const title = escapeXml(`${urls.volume}:${path}`);
  yield `<!doctype html>\n<title>${title}</title>\n<h1>${title}</h1>\n<ul>\n`;
  for await (const page of pagesOf(router, path)) {
    for (const { name, kind } of page) {
      const isFolder = kind === "directory";
      const href = urls.hrefOf(childOf(path, name), isFolder);
      yield `<li><a href="${href}">${escapeXml(name)}${isFolder ? "/" : ""}</a></li>\n`;
    }
  }
  yield "</ul>\n";
}
