import type { Migrations } from "../platform/migrations.ts";

/** Beside a shard's tables, which hold the mount's tree. Paths here are those below the mount. */
const VERSION_1 = `
  -- One row.
  CREATE TABLE mount (state TEXT NOT NULL);

  -- What the sources were last seen to hold. A directory's 'object' ends in a slash, and it has no
  -- 'etag'. 'name' is the key of its last segment. Copies of one version share a 'blob'.
  CREATE TABLE objects (
    directory TEXT NOT NULL, source TEXT NOT NULL, object TEXT NOT NULL, name TEXT NOT NULL,
    etag TEXT, size INTEGER, mtime REAL, blob TEXT, PRIMARY KEY (directory, source, object)
  ) WITHOUT ROWID;
  CREATE INDEX objects_by_name ON objects (directory, name);
  CREATE INDEX objects_by_blob ON objects (blob) WHERE blob IS NOT NULL;

  CREATE TABLE listings (path TEXT PRIMARY KEY, time REAL NOT NULL) WITHOUT ROWID;

  -- Directories that stay though no source has a key below them, since they were made or used here.
  CREATE TABLE kept (path TEXT PRIMARY KEY) WITHOUT ROWID;

  -- Paths at which the sources have to be brought into line. 'since' is when that arose.
  CREATE TABLE dirty (
    path TEXT PRIMARY KEY, since REAL NOT NULL, due REAL NOT NULL, failures INTEGER NOT NULL,
    error TEXT, journal TEXT NOT NULL
  );
  CREATE INDEX dirty_by_due ON dirty (due);

  CREATE TABLE conflicts (
    id INTEGER PRIMARY KEY, path TEXT NOT NULL, error TEXT NOT NULL, time REAL NOT NULL
  );

  -- A Bloom filter of a source's directories, as of 'time'. Null if they are too many.
  CREATE TABLE summaries (source TEXT PRIMARY KEY, time REAL NOT NULL, bits BLOB);
`;

const VERSION_2 = `
  -- The source's own time for the object, by which a new upload of the same bytes is told from it.
  -- 'mtime' is that of the file. Null until the object is next seen.
  ALTER TABLE objects ADD COLUMN modified REAL;

  CREATE INDEX dirty_by_since ON dirty (since);

  -- The directories whose recursive remove has been decided, and is under way.
  CREATE TABLE removals (path TEXT PRIMARY KEY) WITHOUT ROWID;

  -- Clean paths to which a request of unknown outcome may still happen.
  CREATE TABLE rests (path TEXT PRIMARY KEY, until REAL NOT NULL) WITHOUT ROWID;
  CREATE INDEX rests_by_end ON rests (until);
`;

export const MOUNT_MIGRATIONS: Migrations = [VERSION_1, VERSION_2];
