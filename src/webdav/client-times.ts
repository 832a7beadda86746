/** No standard lets a client set a modification time, so each has a way of its own. */
import { SECOND } from "../../protocol/model/limits.ts";
import type { DavRequest } from "./request.ts";

const MTIME_HEADER = "X-OC-Mtime";
/** An HTTP date has four digits for the year. */
const [EARLIEST, LATEST] = [Date.UTC(1000, 0), Date.UTC(10_000, 0) - 1];

/** Reads Unix seconds, an HTTP date or an ISO 8601 time. */
export function parseClientTime(sent: string): number | undefined {
  const text = sent.trim();
  let time = Number.NaN;
  if (/^-?\d+(\.\d+)?$/.test(text)) time = Math.round(Number(text) * SECOND);
  // `Date.parse` alone finds a date in almost any text.
  else if (/\d{4}[ -].*\d\d:\d\d/.test(text.slice(0, 64))) time = Date.parse(text);
  return EARLIEST <= time && time <= LATEST ? time : undefined;
}

/**
 * The time that the client wants. A bad value is ignored, since rclone deletes a file after a
 * failed PUT.
 */
export function mtimeOf({ headers }: Request): number | undefined {
  return parseClientTime(headers.get(MTIME_HEADER) ?? "");
}

export function confirmMtime(mtime: number | undefined): Record<string, string> {
  return mtime === undefined ? {} : { [MTIME_HEADER]: "accepted" };
}

/** The change has happened by now, so a time that cannot be set is only left unconfirmed. */
export async function keepMtime({ request, router }: DavRequest, path: string) {
  const mtime = mtimeOf(request);
  try {
    if (mtime !== undefined) await router.call("setattr", path, { follow: true, mtime });
    return mtime;
  } catch {
    return undefined;
  }
}
