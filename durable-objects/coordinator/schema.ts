import type { Migrations } from "../platform/migrations.ts";

const VERSION_1 = `
  -- Attempts that some shard may still hold locks for. Without a 'decision', recovery aborts one.
  -- A committed one has the 'ticket' of its call.
  CREATE TABLE transactions (
    id TEXT PRIMARY KEY, participants TEXT NOT NULL, decision TEXT, ticket TEXT, due REAL NOT NULL
  ) WITHOUT ROWID;

  CREATE TABLE receipts (
    lane TEXT PRIMARY KEY, seq INTEGER NOT NULL, reply TEXT NOT NULL, expires REAL NOT NULL
  ) WITHOUT ROWID;
`;

const VERSION_2 = `
  -- The latest values of the other tables' rows, as JSON.
  CREATE TABLE redo (
    id INTEGER PRIMARY KEY, seq INTEGER NOT NULL, written REAL NOT NULL, records TEXT NOT NULL
  );

  -- One row: the highest number that an attempt has had.
  CREATE TABLE sequence (last INTEGER NOT NULL);
  INSERT INTO sequence VALUES (0);

  -- Set if a shard may have been asked to decide the attempt, as JSON.
  ALTER TABLE transactions ADD COLUMN delegation TEXT;
`;

export const COORDINATOR_MIGRATIONS: Migrations = [VERSION_1, VERSION_2];
