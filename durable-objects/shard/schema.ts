import type { Migrations } from "../platform/migrations.ts";

const VERSION_1 = `
  -- One row. 'depth' is null until the shard has split.
  CREATE TABLE totals (
    depth INTEGER, inos INTEGER NOT NULL, entries INTEGER NOT NULL, bytes INTEGER NOT NULL,
    revision INTEGER NOT NULL, longest_pause REAL NOT NULL
  );
  INSERT INTO totals VALUES (NULL, 1, 0, 0, 0, 0);

  -- The skeleton. Attributes mean something only in the rows that this shard owns, but every
  -- row has the directory's ephemeral mark, 'ttl'.
  CREATE TABLE directories (
    ino INTEGER PRIMARY KEY, parent INTEGER NOT NULL, key TEXT NOT NULL, slot INTEGER NOT NULL,
    mode INTEGER NOT NULL, atime REAL NOT NULL, mtime REAL NOT NULL, ctime REAL NOT NULL,
    birthtime REAL NOT NULL, version REAL NOT NULL, ttl INTEGER
  );
  CREATE UNIQUE INDEX directories_by_name ON directories (parent, key);

  -- 'spelling' is null when it equals 'key'. 'data' comes last, so a listing never reads it.
  CREATE TABLE entries (
    ino INTEGER PRIMARY KEY, parent INTEGER NOT NULL, key TEXT NOT NULL, spelling TEXT,
    kind TEXT NOT NULL, slot INTEGER NOT NULL, mode INTEGER NOT NULL, size INTEGER NOT NULL,
    atime REAL NOT NULL, mtime REAL NOT NULL, ctime REAL NOT NULL, birthtime REAL NOT NULL,
    version REAL NOT NULL, extents INTEGER NOT NULL, backlog INTEGER NOT NULL,
    live TEXT, ttl INTEGER, expires REAL, data BLOB
  );
  CREATE UNIQUE INDEX entries_by_name ON entries (parent, key);
  CREATE INDEX entries_by_expiry ON entries (expires) WHERE expires IS NOT NULL;

  -- At most one row: how far a pass over the ephemeral files has come. 'id' counts the passes due.
  CREATE TABLE review (id INTEGER PRIMARY KEY, expires REAL NOT NULL, ino INTEGER NOT NULL);

  -- 'slot' is null for a recursive watch. 'head' is the last event's number at the last split.
  CREATE TABLE watches (
    id TEXT PRIMARY KEY, path TEXT NOT NULL, slot INTEGER, since INTEGER NOT NULL,
    head INTEGER NOT NULL, keep_ms INTEGER NOT NULL, expires REAL
  ) WITHOUT ROWID;
  CREATE TABLE events (
    seq INTEGER PRIMARY KEY, watch TEXT NOT NULL, slot INTEGER NOT NULL, touch TEXT NOT NULL,
    name TEXT NOT NULL, expires REAL NOT NULL
  );
  CREATE INDEX events_by_watch ON events (watch);

  -- Either 'data' or the three blob columns are set.
  CREATE TABLE extents (
    id INTEGER PRIMARY KEY, ino INTEGER NOT NULL, offset INTEGER NOT NULL, length INTEGER NOT NULL,
    blob TEXT, blob_size INTEGER, blob_offset INTEGER, data BLOB
  );
  CREATE UNIQUE INDEX extents_by_offset ON extents (ino, offset);
  CREATE INDEX extents_by_blob ON extents (blob, blob_offset) WHERE blob IS NOT NULL;

  CREATE TABLE xattrs (ino INTEGER NOT NULL, name TEXT NOT NULL, value BLOB, UNIQUE (ino, name));

  -- Where files went that were renamed to another shard, for their open handles.
  CREATE TABLE forwards (ino INTEGER PRIMARY KEY, slot INTEGER NOT NULL, expires REAL NOT NULL);

  -- 'owner' is the id of the token that began it. 'expires' is null while a commit is taking it.
  CREATE TABLE uploads (
    blob TEXT PRIMARY KEY, slot INTEGER NOT NULL, chunks INTEGER NOT NULL, expires REAL, owner TEXT
  ) WITHOUT ROWID;

  -- Chunks 'first' up to but not including 'last' of a blob are to be deleted at 'due'.
  CREATE TABLE garbage (
    id INTEGER PRIMARY KEY, blob TEXT NOT NULL, first INTEGER NOT NULL, last INTEGER NOT NULL,
    due REAL NOT NULL
  );
  CREATE INDEX garbage_by_due ON garbage (due);

  -- WebDAV's locks. 'slot' is null for a directory's, which every shard has.
  CREATE TABLE reservations (
    token TEXT PRIMARY KEY, path TEXT NOT NULL, slot INTEGER, shared INTEGER NOT NULL,
    deep INTEGER NOT NULL, owner TEXT NOT NULL, expires REAL NOT NULL
  );
  CREATE INDEX reservations_by_path ON reservations (path);

  CREATE TABLE mount_points (path TEXT PRIMARY KEY, mount INTEGER NOT NULL);

  CREATE TABLE compactions (ino INTEGER PRIMARY KEY, due REAL NOT NULL);

  CREATE TABLE receipts (
    lane TEXT PRIMARY KEY, seq INTEGER NOT NULL, reply TEXT NOT NULL, expires REAL NOT NULL
  ) WITHOUT ROWID;

  -- At most one row each: the phase of a split, the size at which one was last of no use, and the
  -- time until which leases may be out.
  CREATE TABLE split (phase TEXT NOT NULL);
  CREATE TABLE unsplittable (entries INTEGER NOT NULL, bytes INTEGER NOT NULL);
  CREATE TABLE lease_horizon (id INTEGER PRIMARY KEY, until REAL NOT NULL);

  CREATE TABLE quota (id INTEGER PRIMARY KEY, share TEXT NOT NULL);

  -- An open transaction has an 'intent'. A finished one has only 'expires', to refuse stragglers.
  CREATE TABLE transactions (id TEXT PRIMARY KEY, expires REAL, intent TEXT) WITHOUT ROWID;
  -- The bytes that an intent writes. With them, its row could pass the limit.
  CREATE TABLE payloads (id TEXT PRIMARY KEY, data BLOB NOT NULL);
`;

/** These tables can grow with a shard's files, and the alarm and fsck each want a few rows. */
const VERSION_2 = `
  CREATE INDEX compactions_by_due ON compactions (due);
  CREATE INDEX uploads_by_expiry ON uploads (expires);
  CREATE INDEX garbage_by_blob ON garbage (blob);
`;

const VERSION_3 = `
  -- How far into its blob an upload has come.
  ALTER TABLE uploads ADD COLUMN bytes INTEGER NOT NULL DEFAULT 0;

  -- One row while the volume has a quota. An xattr counts 64 bytes more, and an upload 4,096.
  CREATE TABLE overhead (xattr_bytes INTEGER NOT NULL, upload_bytes INTEGER NOT NULL);
  CREATE TRIGGER count_xattr AFTER INSERT ON xattrs BEGIN
    UPDATE overhead
    SET xattr_bytes = xattr_bytes + length(NEW.name) + coalesce(length(NEW.value), 0) + 64;
  END;
  CREATE TRIGGER recount_xattr AFTER UPDATE ON xattrs BEGIN
    UPDATE overhead
    SET xattr_bytes = xattr_bytes + coalesce(length(NEW.value), 0) - coalesce(length(OLD.value), 0);
  END;
  CREATE TRIGGER uncount_xattr AFTER DELETE ON xattrs BEGIN
    UPDATE overhead
    SET xattr_bytes = xattr_bytes - length(OLD.name) - coalesce(length(OLD.value), 0) - 64;
  END;
  CREATE TRIGGER count_upload AFTER INSERT ON uploads BEGIN
    UPDATE overhead SET upload_bytes = upload_bytes + NEW.bytes + 4096;
  END;
  CREATE TRIGGER recount_upload AFTER UPDATE OF bytes ON uploads BEGIN
    UPDATE overhead SET upload_bytes = upload_bytes + NEW.bytes - OLD.bytes;
  END;
  CREATE TRIGGER uncount_upload AFTER DELETE ON uploads BEGIN
    UPDATE overhead SET upload_bytes = upload_bytes - OLD.bytes - 4096;
  END;
`;

/** These come after `data`, but SQLite reads a null from the row's header alone. */
const VERSION_4 = `
  ALTER TABLE directories ADD COLUMN uid INTEGER;
  ALTER TABLE directories ADD COLUMN gid INTEGER;
  ALTER TABLE entries ADD COLUMN uid INTEGER;
  ALTER TABLE entries ADD COLUMN gid INTEGER;
`;

const VERSION_5 = `
  -- The latest values of receipts, totals, directories' times and attempts, as JSON.
  CREATE TABLE redo (
    id INTEGER PRIMARY KEY, seq INTEGER NOT NULL, written REAL NOT NULL, records TEXT NOT NULL
  );

  -- The last commit attempt on each lane of each coordinator. It has an 'intent' or a 'decision'.
  CREATE TABLE attempts (
    lane TEXT PRIMARY KEY, seq INTEGER NOT NULL, intent TEXT, decision TEXT
  ) WITHOUT ROWID;
`;

export const SHARD_MIGRATIONS: Migrations = [VERSION_1, VERSION_2, VERSION_3, VERSION_4, VERSION_5];
