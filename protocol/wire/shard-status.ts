/** What `durafs status` shows of a shard. Its fields are part of the HTTP API. */
export interface ShardStatus {
  /** It owns the slots whose low `depth` bits are `index`. */
  index: number;
  depth: number;
  entries: number;
  /** The sum of its files' sizes. */
  bytes: number;
  databaseBytes: number;
  /** Calls per second, averaged over about ten seconds. */
  load: number;
  cacheBytes: number;
  cacheHitRate: number | null;
  replicas: number;
  /** The replicas and clients that hold a cache lease. */
  subscribers: number;
  isSplitting: boolean;
  longestPauseMs: number;
}
