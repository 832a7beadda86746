/** Units and limits. Clients and servers check against this one table. */

export const KiB = 1024;
export const MiB = 1024 * KiB;
export const SECOND = 1000;
export const MINUTE = 60 * SECOND;
export const HOUR = 60 * MINUTE;

/**
 * Every bound that a caller can meet. `docs/limits.md` gives the reasons. The package exports this
 * object, so its keys never change.
 */
export const LIMITS = {
  nameBytes: 255,
  pathBytes: 4096,
  symlinkHops: 40,
  fileBytes: 2 ** 44,

  /** A whole file up to this size lives in its shard's row. */
  inlineFileBytes: 32 * KiB,
  /** A whole file up to this size commits in its shard in one call, and moves to R2 later. */
  inlineWriteBytes: 512 * KiB,
  /** An append or range write up to this size goes to the shard, which moves it to R2 later. */
  inlinePatchBytes: 256 * KiB,
  /** The inline patches of one file that may await compaction. Further writes wait. */
  backlogBytes: 4 * MiB,
  extentsPerFile: 32_768,

  xattrNameBytes: 255,
  xattrValueBytes: 64 * KiB,
  xattrsPerFile: 256,
  xattrBytesPerFile: 256 * KiB,

  /** A quota also bounds names: `quotaNames`, and one more for each `quotaBytesPerName` of it. */
  quotaNames: 10_000,
  quotaBytesPerName: 512,
  /** A quota allows as many bytes of xattrs as it has itself, and at least this many. */
  quotaXattrBytes: MiB,
  /** Unfinished uploads may take the quota, plus the larger of the quota and this. */
  quotaUploadBytes: 16 * MiB,

  /** In these four keys, a "reservation" is a DAV lock. */
  reservationsPerPath: 64,
  reservationsPerShard: 10_000,
  reservationSeconds: (7 * 24 * HOUR) / SECOND,
  /** The text that says who holds a DAV lock. */
  reservationOwnerLength: 4096,
  /** The lock tokens that one call may present. */
  tokensPerCall: 256,

  listPageEntries: 1000,
  /** The levels that a recursive `mkdir` makes in one change. More are made one by one. */
  directoriesAtOnce: 64,
  /** The entries that one shard gives a walk at once. */
  scanPageEntries: 2000,
  /** The characters in all the globs of one `include` or `exclude`, with braces expanded. */
  globsLength: 4096,
  grepPatternLength: 4096,
  /** The instructions that a pattern compiles to: about one a character, with counts multiplied out. */
  grepProgramSize: 5000,
  grepContextLines: 1000,
  /** A longer line is searched, and given, in parts. */
  grepLineBytes: MiB,

  /** The names and listings that one user transaction observes, including those it changes. */
  transactionReads: 10_000,
  /** The entries of all of a transaction's listings. */
  transactionListed: 250_000,
  transactionChanges: 2000,
  /** A transaction's writes and truncations. Replacing a file drops the earlier ones to it. */
  transactionEdits: 5000,
  /** The written bytes that travel with a transaction's commit. The rest go to R2 first. */
  transactionInlineBytes: MiB,
  /** What shards store of the files that a transaction moves: small files, patches and xattrs. */
  transactionMovedBytes: 16 * MiB,
  /** How long one run of a transaction's function may take. */
  transactionMs: HOUR,
  /**
   * How long a write lock lasts. It must not exceed `lockWaitMs`, after which a waiter looks again,
   * so that its expiry needs no timer.
   */
  writeLockMs: 5 * SECOND,
  writeLocksPerShard: 20_000,

  watchesPerShard: 2000,
  /** The events that a shard's watch log keeps, and how long it logs for a watcher that left. */
  watchLogEvents: 100_000,
  watchLogMs: HOUR,
  /**
   * A live file's writer counts as dead after this much silence. It is well above the clock skew
   * between shards.
   */
  liveLeaseMs: MINUTE,
  ephemeralSeconds: (366 * 24 * HOUR) / SECOND,
  /** The chunks whose location one request may ask for. */
  chunksPerQuestion: 1000,

  mountsPerVolume: 64,
  /**
   * The mounts that a volume may ever have had. A blob's id has room for this many mount indexes,
   * and an index is never used again.
   */
  mountsEver: 4096,
  sourcesPerMount: 32,
  /** The length of an object's key in a bucket. */
  keyBytes: 1024,
  /** A file that is larger is written back in parts of this size, of which S3 takes 10,000. */
  mountPartBytes: 8 * MiB,
  mountedFileBytes: 10_000 * 8 * MiB,
  /** R2 allows 8 KiB, which can take three times as much in a header's encoding. */
  objectMetadataLength: 32 * KiB,
  /** The directories in the Bloom filter of one source. More would not fit a row. */
  summaryDirectories: 1_000_000,

  frameBytes: 4 * MiB,
  shardFrameCalls: 256,
  /** Each call to a coordinator can reach every shard, and a request has 10,000 subrequests. */
  coordinatorFrameCalls: 16,
  /** Likewise, each call to a mount can reach every source. */
  mountFrameCalls: 16,

  shards: 256,
  replicasPerShard: 16,
  subscribersPerShard: 256,
  /** The names, with their ancestors, that a shard remembers having leased out. */
  leasedNamesPerShard: 32_768,
  /** The busiest slots that a replica reports to its shard. */
  hotSlotsPerReport: 32,
  coordinators: 32,

  tokensPerVolume: 10_000,
  tokenLabelLength: 200,
  tokenSeconds: (100 * 365 * 24 * HOUR) / SECOND,
  linkSeconds: (366 * 24 * HOUR) / SECOND,
  /** How long a Worker caches the record of an access token. */
  tokenCacheMs: 5 * SECOND,

  /** How long a mutation can be resent, and so how long its receipt is kept. */
  retryWindowMs: 10 * MINUTE,
  /** How far apart two clocks may be before a timestamp is refused. */
  clockSkewMs: 30 * SECOND,
  /** How long a call waits for a lock before it is told to come back. */
  lockWaitMs: 5 * SECOND,
  /** How long a cache can answer without hearing from its shard. */
  leaseMs: 2 * SECOND,
  /** A chunk that is still arriving after this long is cut off. */
  chunkPutMs: 10 * MINUTE,
} as const;
