/** Conditional requests, as in RFC 9110 section 13. */
import type { Router } from "../../client-sdk/routing/router.ts";
import { FsError, hasCode } from "../../protocol/model/errors.ts";
import type { Stat } from "../../protocol/wire/results.ts";
import { lastModifiedOf, parseHttpDate } from "../http/dates.ts";
import { HttpError } from "../http/errors.ts";
import type { PathHistory } from "./path-history.ts";

const CONDITIONS = ["If-Match", "If-None-Match", "If-Unmodified-Since"];

export function etagHeader({ etag }: Stat): string {
  return `"${etag}"`;
}

/** Throws EPRECONDITION, or says whether the client's copy is still good. */
export async function checkConditions(
  history: PathHistory,
  { method, headers }: Request,
  path: string,
  stat: Stat | undefined,
): Promise<{ isFresh: boolean }> {
  // It gives nothing if there is no valid date or no file, and then the header is ignored.
  const isUnchanged = (header: string) => {
    const date = parseHttpDate(headers.get(header));
    return stat && date !== undefined ? history.isUnchangedSince(date, path, stat) : undefined;
  };
  const isRead = method === "GET" || method === "HEAD";
  const ifMatch = headers.get("If-Match");
  const ifNoneMatch = headers.get("If-None-Match");
  if (ifMatch !== null) {
    if (!matches(ifMatch, stat, "strong")) throw new FsError("EPRECONDITION", "If-Match");
  } else if ((await isUnchanged("If-Unmodified-Since")) === false) {
    const detail = "If-Unmodified-Since: it may have changed since then; If-Match is exact";
    throw new FsError("EPRECONDITION", detail);
  }
  if (ifNoneMatch === null) {
    return { isFresh: isRead && (await isUnchanged("If-Modified-Since")) === true };
  }
  const isFresh = matches(ifNoneMatch, stat, "weak");
  if (isFresh && !isRead) throw new FsError("EPRECONDITION", "If-None-Match");
  return { isFresh };
}

/** Whether a range may be served, or the client's part may be of another version. */
export async function isRangeCurrent(
  history: PathHistory,
  { headers }: Request,
  path: string,
  stat: Stat,
): Promise<boolean> {
  const validator = headers.get("If-Range");
  if (validator === null || validator === etagHeader(stat)) return true;
  const date = parseHttpDate(validator);
  return date === lastModifiedOf(stat, Date.now()) && history.isUnchangedSince(date, path, stat);
}

/** Makes a write fail if what its conditions were checked against has changed meanwhile. */
export interface Pin {
  create: "never" | "missing" | "only";
  ifMatch?: string | undefined;
}

/** What was at the path when the caller checked another condition, such as WebDAV's If header. */
export interface Observation {
  stat: Stat | undefined;
}

/** Runs `change` if the request's conditions hold, and so that they still do when it commits. */
export async function ifConditionsHold<T>(
  history: PathHistory,
  request: Request,
  path: string,
  change: (pin: Pin, stat?: Stat) => Promise<T>,
  seen?: Observation,
): Promise<T> {
  const sent = CONDITIONS.filter((name) => canFail(name, request.headers.get(name)));
  if (sent.length === 0 && !seen) return change({ create: "missing" });

  const follow = request.method !== "DELETE";
  const stat = seen ? seen.stat : await statIfAny(history.router, path, follow);
  await checkConditions(history, request, path, stat);
  const onlyNeedsToExist = !seen && sent.length === 1 && request.headers.get("If-Match") === "*";
  try {
    if (!stat) return await change({ create: "only" });
    const ifMatch = onlyNeedsToExist ? undefined : stat.etag;
    return await change({ create: "never", ifMatch }, stat);
  } catch (error) {
    if (error instanceof HttpError || !hasCode(error, stat ? "ENOENT" : "EEXIST")) throw error;
    throw new FsError("EPRECONDITION", `the file has just been ${stat ? "removed" : "created"}`);
  }
}

export async function statIfAny(router: Router, path: string, follow = true) {
  try {
    return (await router.call("stat", path, { follow })).value;
  } catch (error) {
    if (hasCode(error, "ENOENT", "ENOTDIR")) return undefined;
    throw error;
  }
}

/**
 * Joplin sends an If-None-Match that names no tag. Treating it as a condition would fail writes
 * that race.
 */
function canFail(name: string, value: string | null): boolean {
  return value !== null && (name !== "If-None-Match" || /["*]/.test(value));
}

/** A tag that is not even quoted simply matches nothing. */
function matches(header: string, stat: Stat | undefined, comparison: "strong" | "weak"): boolean {
  if (!stat) return false;
  const tag = etagHeader(stat);
  const accepted = comparison === "strong" ? ["*", tag] : ["*", tag, `W/${tag}`];
  return header.split(",").some((offered) => accepted.includes(offered.trim()));
}
