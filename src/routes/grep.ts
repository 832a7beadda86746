import { Hono } from "hono";
import { hasCode } from "../../protocol/model/errors.ts";
import { fileSearch } from "../../protocol/wire/grep.ts";
import { type App, volumeOfClient } from "../context.ts";
import { readJson } from "../http/bodies.ts";
import { jsonResponse, methodNotAllowed, TryAgain } from "../http/errors.ts";
import { searchFile } from "../search/search-file.ts";
import { openSession } from "../volumes/session.ts";

/** The SDK's way to search a file without fetching it. The shard checks the scope, as for any read. */
export const grepRoutes = new Hono<App>().all("/grep", async (c) => {
  if (c.req.method !== "POST") throw methodNotAllowed("POST");
  const search = await readJson(c.req.raw, fileSearch);
  const { parts } = await openSession(volumeOfClient(c));
  try {
    return jsonResponse(await searchFile(parts, search, c.req.raw.signal));
  } catch (error) {
    // The client may be willing to wait longer than the Worker is.
    throw hasCode(error, "ETIMEDOUT") ? new TryAgain(error.message) : error;
  }
});
