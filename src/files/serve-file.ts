import { Download, type VolumeIo } from "../../client-sdk/data/download.ts";
import { contentTypeOf } from "../../durable-objects/blobs/content-types.ts";
import type { Bytes } from "../../protocol/model/bytes.ts";
import { FsError } from "../../protocol/model/errors.ts";
import type { Stat } from "../../protocol/wire/results.ts";
import { httpDate, lastModifiedOf } from "../http/dates.ts";
import { parseRange, resolveRange } from "../http/ranges.ts";
import { sendSlices } from "../http/send-body.ts";
import { checkConditions, etagHeader, isRangeCurrent } from "./conditions.ts";
import type { PathHistory } from "./path-history.ts";

export const SAFETY_HEADERS = {
  // Whatever a stored page or SVG holds, it gets no script, no forms and no origin.
  "Content-Security-Policy":
    "sandbox; default-src 'none'; img-src 'self' data:; media-src 'self'; style-src 'unsafe-inline'",
  "X-Content-Type-Options": "nosniff",
  // Compression at the edge would drop the length and weaken the ETag.
  "Cache-Control": "private, no-cache, no-transform",
  "Accept-Ranges": "bytes",
};

/** Answers a GET or HEAD for a file. Throws EISDIR for a directory. */
export async function serveFile(
  volume: VolumeIo,
  history: PathHistory,
  request: Request,
  path: string,
) {
  // The file may change just after it is read, so its date must not be later than that.
  const now = Date.now();
  const notModified = async (stat: Stat) =>
    (await checkConditions(history, request, path, stat)).isFresh
      ? new Response(null, { status: 304, headers: validatorsOf(stat, now) })
      : undefined;

  if (request.method === "HEAD") {
    const { value: stat } = await volume.router.call("stat", path, { follow: true });
    if (stat.kind === "directory") throw new FsError("EISDIR");
    const headers = { ...headersOf(path, stat, now), "Content-Length": String(stat.size) };
    return (await notModified(stat)) ?? new Response(null, { headers });
  }

  const asked = parseRange(request.headers.get("Range"));
  // For a suffix range or with If-Range, the wanted bytes are known only once the file has been
  // read.
  const isSettled = asked?.first !== undefined && !request.headers.has("If-Range");
  const end = isSettled && asked.last !== undefined ? asked.last + 1 : undefined;
  const download = await Download.open(volume, path, { start: isSettled ? asked.first : 0, end });
  const { stat } = download;
  const unchanged = await notModified(stat);
  if (unchanged) return unchanged;

  const headers = headersOf(path, stat, now);
  if (!asked || !(await isRangeCurrent(history, request, path, stat))) {
    return new Response(await bodyOf(download), { headers });
  }
  const range = resolveRange(asked, stat.size);
  return new Response(await bodyOf(download.narrow(range.start, range.end)), {
    status: 206,
    headers: { ...headers, "Content-Range": `bytes ${range.start}-${range.end - 1}/${stat.size}` },
  });
}

function headersOf(path: string, stat: Stat, now: number) {
  return { ...validatorsOf(stat, now), "Content-Type": contentTypeOf(path) };
}

function validatorsOf(stat: Stat, now: number) {
  const dates = { Date: httpDate(now), "Last-Modified": httpDate(lastModifiedOf(stat, now)) };
  return { ...SAFETY_HEADERS, ...dates, ETag: etagHeader(stat) };
}

async function bodyOf(download: Download): Promise<Bytes | ReadableStream> {
  return download.takeInline() ?? sendSlices(download.parts(), download.length, download.heldBytes);
}
