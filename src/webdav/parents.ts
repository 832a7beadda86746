/** `/` and `/dav/`. Explorer and gvfs ask about every folder above the one that they mount. */
import type { Context } from "hono";
import type { Env } from "../../durable-objects/bindings.ts";
import { catalogStub } from "../../durable-objects/platform/stubs.ts";
import { lastNameOf } from "../../protocol/model/absolute-paths.ts";
import { DEFAULT_VOLUME } from "../../protocol/wire/endpoints.ts";
import type { App } from "../context.ts";
import { httpDate } from "../http/dates.ts";
import { methodNotAllowed } from "../http/errors.ts";
import { depthOf } from "./headers.ts";
import { requireFiniteDepth } from "./methods/propfind.ts";
import { optionsResponse } from "./options.ts";
import { keyOf } from "./properties/names.ts";
import { answer, type Query, readQuery, wants } from "./properties/query.ts";
import { DAV_ROOT } from "./volume-urls.ts";
import { DAV, dav, escapeXml, multistatus } from "./xml/write.ts";

export const PARENT_METHODS = ["OPTIONS", "PROPFIND"];
const VOLUMES_PER_PAGE = 1000;

export async function answerForParent(c: Context<App>): Promise<Response> {
  const request = c.req.raw;
  if (request.method === "OPTIONS") return optionsResponse();
  if (request.method !== "PROPFIND") throw methodNotAllowed(PARENT_METHODS.join(", "));
  const depth = depthOf(request, ["0", "1", "infinity"]);
  requireFiniteDepth(depth);
  const query = await readQuery(request);
  const isTop = c.req.path === "/";
  const { volume } = c.var.credential;
  const top = c.var.base.href;
  const davRoot = top + DAV_ROOT;
  const names = volume === undefined ? volumeNames(c.env) : [volume];

  async function* responses() {
    yield describe(query, isTop ? top : davRoot);
    if (depth === "0") return;
    // gvfs mounts the highest folder that answers, so there has to be a way down from it.
    if (isTop) yield describe(query, davRoot);
    else for await (const name of names) yield describe(query, `${davRoot}/${name}`);
  }
  return multistatus(responses());
}

async function* volumeNames(env: Env): AsyncGenerator<string> {
  yield DEFAULT_VOLUME;
  for (let after: string | undefined = ""; after !== undefined; ) {
    const page: string[] = await catalogStub(env).list(after, VOLUMES_PER_PAGE);
    yield* page.filter((name) => name !== DEFAULT_VOLUME);
    after = page[VOLUMES_PER_PAGE - 1];
  }
}

/** No time is kept for these folders, and clients drop one that shows none. */
function describe(query: Query, path: string): string {
  const contents = {
    resourcetype: dav("collection"),
    displayname: escapeXml(decodeURIComponent(lastNameOf(path))),
    getlastmodified: httpDate(Date.now()),
  };
  const properties = Object.entries(contents)
    .map(([local, content]) => ({ name: { namespace: DAV, local }, xml: dav(local, content) }))
    .filter(({ name }) => wants(query, keyOf(name)));
  return answer(query, `${path}/`, properties);
}
