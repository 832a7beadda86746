export const KiB = 1024;
export const MiB = 1024 * KiB;
export const SECOND = 1000;
export const MINUTE = 60 * SECOND;
export const HOUR = 60 * MINUTE;

/** Every bound that a caller can meet. `docs/limits.md` gives the reasons. */
export const LIMITS = {
  nameBytes: 255,
  pathBytes: 4096,
  symlinkHops: 40,
  fileBytes: 2 ** 44,

  /** A whole file up to this size lives in its shard's row. */
  inlineFileBytes: 32 * KiB,
  /** An append or range write up to this size goes to the shard, which moves it to R2 later. */
  inlinePatchBytes: 256 * KiB,
  /** Patches of one file that await compaction. Further ones wait. */
  backlogBytes: 4 * MiB,
  extentsPerFile: 32_768,

  xattrNameBytes: 255,
  xattrValueBytes: 64 * KiB,
  xattrsPerFile: 256,
  xattrBytesPerFile: 256 * KiB,

  /** Beside its files' bytes, a quota allows so many names, and one more for each so many bytes. */
  quotaNames: 10_000,
  quotaBytesPerName: 512,
  /** It allows xattrs as large as itself, and unfinished uploads twice as large. These are the floors. */
  quotaXattrBytes: MiB,
  quotaUploadBytes: 16 * MiB,

  reservationsPerPath: 64,
  reservationsPerShard: 10_000,
  reservationSeconds: (7 * 24 * HOUR) / SECOND,
  /** The text that says who holds a reservation. */
  reservationOwnerLength: 4096,
  tokensPerCall: 256,

  listPageEntries: 1000,

  /** The names and listings that one transaction observes, those that it changes included. */
  transactionReads: 10_000,
  /** The entries of all its listings. */
  transactionListed: 250_000,
  transactionChanges: 2000,
  /** Its writes and truncations. Replacing a file forgets the earlier ones to that file. */
  transactionEdits: 5000,
  /** The written bytes that travel with its commit. The rest go to R2 first. */
  transactionInlineBytes: MiB,
  /** What shards store of the files that it moves: small files, patches and xattrs. */
  transactionMovedBytes: 16 * MiB,
  /** One run of its function. */
  transactionMs: HOUR,
  /** No longer than `lockWaitMs`, after which a waiter looks again, so expiry needs no timer. */
  writeLockMs: 5 * SECOND,
  writeLocksPerShard: 20_000,

  watchesPerShard: 2000,
  /** How much of its log a shard keeps, and how long it goes on logging for a watcher that has left. */
  watchLogEvents: 100_000,
  watchLogMs: HOUR,
  /** A live writer that is silent for this long has died. Well above the skew between shards. */
  liveLeaseMs: MINUTE,
  ephemeralSeconds: (366 * 24 * HOUR) / SECOND,
  chunksPerQuestion: 1000,

  mountsPerVolume: 64,
  /** A blob's id has room for this many, and an index is never used again. */
  mountsEver: 4096,
  sourcesPerMount: 32,
  keyBytes: 1024,
  /** A file that is larger is written back in parts of this size, of which S3 takes 10,000. */
  mountPartBytes: 8 * MiB,
  mountedFileBytes: 10_000 * 8 * MiB,
  /** R2 allows 8 KiB, which can take three times as much in a header's encoding. */
  objectMetadataLength: 32 * KiB,
  /** More would not fit a row. */
  summaryDirectories: 1_000_000,

  frameBytes: 4 * MiB,
  shardFrameCalls: 256,
  /** One of these calls can fan out to every shard, and a request has 10,000 subrequests. */
  coordinatorFrameCalls: 16,
  /** And one of these to every source. */
  mountFrameCalls: 16,

  shards: 256,
  replicasPerShard: 16,
  subscribersPerShard: 256,
  /** The names, with their ancestors, that a shard remembers having leased out. */
  leasedNamesPerShard: 32_768,
  hotSlotsPerReport: 32,
  coordinators: 32,

  tokensPerVolume: 10_000,
  tokenLabelLength: 200,
  tokenSeconds: (100 * 365 * 24 * HOUR) / SECOND,
  linkSeconds: (366 * 24 * HOUR) / SECOND,
  /** How long a Worker trusts what it has heard of a token. */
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
