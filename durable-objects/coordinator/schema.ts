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

export const COORDINATOR_MIGRATIONS: Migrations = [VERSION_1];
