/** HTTP's dates, which count whole seconds. */
import { SECOND } from "../../protocol/model/limits.ts";
import type { Stat } from "../../protocol/wire/results.ts";

/** `Date.parse` alone would make a date of almost anything. */
const HTTP_DATE = /^[A-Z][a-z]+,? .* \d\d:\d\d:\d\d (GMT|\d{4})$/;
/** A shard's clock may be this far behind the Worker's. */
const CLOCK_MARGIN_MS = 100;

export function httpDate(time: number): string {
  return new Date(time).toUTCString();
}

export function parseHttpDate(header: string | null): number | undefined {
  if (!header || !HTTP_DATE.test(header)) return undefined;
  const time = Date.parse(header.replace(/( GMT)?$/, " GMT"));
  return Number.isNaN(time) ? undefined : time;
}

export function startOfSecond(time: number): number {
  return Math.floor(time / SECOND) * SECOND;
}

/**
 * A date shows that a file is unchanged only if it is later than the last change. So the time of a
 * write is rounded up, once no other write can fall in the same second. A time that a client has
 * set is kept, but none is later than `now` (RFC 9110 section 8.8.2.1).
 */
export function lastModifiedOf({ mtime, ctime }: Stat, now: number): number {
  const start = startOfSecond(mtime);
  const isOfWrite = mtime === ctime || (mtime > start && startOfSecond(ctime) === start);
  if (isOfWrite && start + SECOND + CLOCK_MARGIN_MS <= now) return start + SECOND;
  return Math.min(start, startOfSecond(now));
}
