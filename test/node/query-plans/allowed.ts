/**
 * What `query-plans.test.ts` lets through. A new statement needs nothing here if an index serves it.
 * Otherwise add an index, or add a line that says what bounds the rows it reads.
 */

const ONE_ROW = "It has one row at most.";
const RETRY_WINDOW =
  "A row lasts for the retry window. An index would add a written row to every change, " +
  "which costs more than all the reads of that row.";

/** By schema: tables that any statement may read whole. A mount has a shard's too. */
export const SMALL_TABLES = {
  shard: {
    identity: ONE_ROW,
    lease_horizon: ONE_ROW,
    overhead: ONE_ROW,
    quota: ONE_ROW,
    review: ONE_ROW,
    split: ONE_ROW,
    totals: ONE_ROW,
    redo: "It has 128 rows at most.",
    unsplittable: ONE_ROW,
    mount_points: "It is bounded by LIMITS.mountsPerVolume.",
    reservations: "It is bounded by LIMITS.reservationsPerShard.",
    watches: "It is bounded by LIMITS.watchesPerShard.",
  },
  mount: {
    mount: ONE_ROW,
    conflicts: "Only the latest are kept.",
    removals: "It holds the recursive removes that are under way.",
  },
  coordinator: {
    sequence: ONE_ROW,
    transactions:
      "It holds the attempts under way, and those that a shard has yet to hear the end of.",
  },
  volume: {
    surveys: ONE_ROW,
    mounts: "It is bounded by LIMITS.mountsEver.",
    splits: "It is bounded by LIMITS.shards.",
    tokens: "It is bounded by LIMITS.tokensPerVolume.",
  },
};

/** By file: a piece of a statement, and why it may scan or sort. */
export const EXCEPTIONS = {
  "platform/expiring-rows.ts": {
    "FROM receipts": RETRY_WINDOW,
    "FROM transactions": RETRY_WINDOW,
    "FROM forwards": RETRY_WINDOW,
  },
  "shard/features/expiry/handlers.ts": {
    "FROM compactions CROSS JOIN":
      "It reads the queue of files that await compaction, and no other.",
  },
  "shard/contents/compaction-queue.ts": {
    "FROM compactions LIMIT": "It reads a bounded part of the queue, at most once a second.",
  },
  "shard/contents/garbage.ts": {
    "GROUP BY blob": "It sorts one file's extents, which LIMITS.extentsPerFile bounds.",
  },
  "shard/commit/intents.ts": {
    "FROM transactions WHERE intent": `It runs on waking, and for fsck. ${RETRY_WINDOW}`,
    "FROM transactions LIMIT 1": "It stops at the first row.",
    "FROM attempts WHERE intent": "It runs on waking, and for fsck. Coordinators have few lanes.",
  },
  "shard/features/quota/quota.ts": {
    "INSERT INTO overhead": "It runs once, when the volume is given a quota.",
  },
  "shard/scaling/split-trigger.ts": {
    "WHERE parent < ?1": "It runs only where fewer than half of `splitEntries` are on each side.",
    "LIMIT 1 OFFSET":
      "It passes half of `splitEntries` at most, each time the shard has grown by an eighth.",
  },
  "shard/scaling/split-batches.ts": {
    "UNION SELECT ino, size": "It sorts the keys of one batch.",
  },
  "shard/scaling/split-source.ts": {
    "DELETE FROM uploads": "It runs once in a split, over the unfinished uploads.",
    "DELETE FROM events": "It runs once in a split, and LIMITS.watchLogEvents bounds the table.",
  },
  "shard/features/watches/log-trimmer.ts": {
    "FROM events ORDER BY seq LIMIT": "It stops at the first row, or after a page.",
    "DELETE FROM events WHERE seq <= ?": "It reads only what it deletes: a page at most.",
  },
  "mount/admin.ts": {
    "DELETE FROM objects WHERE source": "It runs when a source is taken out of a mount.",
    "FROM dirty LIMIT 1": "It stops at the first row.",
    "FROM dirty WHERE": "It goes through the paths that await write-back, when an admin asks.",
  },
  "mount/status.ts": {
    "FROM dirty WHERE": "It goes through the paths that await write-back, when an admin asks.",
  },
  "mount/state/dirty.ts": {
    "DELETE FROM rests":
      "It reads only what it deletes: the paths that a failed request has rested.",
    "journal ->> 'upload'": "It goes through the paths that await write-back.",
    "UPDATE dirty SET due = ?1, failures = 0": "It goes through the paths that await write-back.",
  },
  "mount/state/freshness.ts": {
    "UPDATE listings SET time = 0": "It goes through the directories that have been listed.",
  },
};

/** Values for the expressions in statements that cannot be worked out from the source. */
export const SAMPLES = {
  "shard/scaling/split-batches.ts: stage": "SCANNED_TABLES",
  "shard/scaling/split-batches.ts: target.index": [1],
  // These are in triggers and in a plain INSERT, which have no plan.
  "shard/scaling/split-log.ts: event": ["INSERT"],
  "shard/scaling/split-log.ts: row": ["NEW"],
  "shard/scaling/split-batches.ts: insert": [
    "INSERT INTO forwards (ino, slot, expires) VALUES (?, ?, ?)",
  ],
};
