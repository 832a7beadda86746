/** The Workers Paid plan, beyond what it includes: dollars for a million of each. */
const PER_MILLION = {
  workerRequests: 0.3,
  objectRequests: 0.15,
  /** Twenty incoming messages count as a request. */
  messages: 0.15 / 20,
  rowsRead: 0.001,
  rowsWritten: 1,
  classA: 4.5,
  classB: 0.36,
};
/** An object that is awake counts as 128 MB, at $12.50 for a million GB-seconds. */
const PER_MILLION_AWAKE_SECONDS = 0.128 * 12.5;

export const PER_GB_MONTH = { database: 0.2, bucket: 0.015 };

export type Counts = Record<keyof typeof PER_MILLION, number>;

/** What a metered Worker answers at `/meter`. */
export type Reading = Counts & { databaseBytes: number };

/** For a million times these counts. */
export function dollarsFor(counts: Counts, awakeSeconds: number): number {
  const items = Object.entries(PER_MILLION).map(
    ([item, price]) => price * counts[item as keyof Counts],
  );
  return items.reduce((sum, dollars) => sum + dollars, PER_MILLION_AWAKE_SECONDS * awakeSeconds);
}
