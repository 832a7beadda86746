/** The tables of a Volume. A released migration never changes. */
import type { Migrations } from "../platform/migrations.ts";

const VERSION_1 = `
  -- Each volume that has had this name and has not been wholly cleared away. Its 'state' goes
  -- from 'creating' to 'live', 'retiring' and 'clearing', and the alarm takes it on at 'due'.
  CREATE TABLE volumes (id TEXT PRIMARY KEY, state TEXT NOT NULL, due REAL, info TEXT NOT NULL);

  -- The live volume's splits: 'source' gives half its slots at 'depth' to 'target'. One is decided
  -- once 'arrived' is set, and complete once 'due' is null.
  CREATE TABLE splits (
    target INTEGER PRIMARY KEY, source INTEGER NOT NULL, depth INTEGER NOT NULL, arrived TEXT,
    due REAL, volume TEXT NOT NULL
  );

  CREATE TABLE mounts (id INTEGER PRIMARY KEY, path TEXT NOT NULL, live INTEGER NOT NULL);

  CREATE TABLE tokens (id TEXT PRIMARY KEY, expires REAL, record TEXT NOT NULL);
  -- At 'due', every object is told to close the sockets of 'token'.
  CREATE TABLE revocations (id INTEGER PRIMARY KEY, token TEXT NOT NULL, due REAL NOT NULL);

  -- One row. A survey of the shards' bytes is owed while 'requested' is above 'done'.
  CREATE TABLE surveys (requested INTEGER NOT NULL, done INTEGER NOT NULL);
  INSERT INTO surveys VALUES (0, 0);
`;

const VERSION_2 = `
  -- An object that has yet to hear that 'tokens' were revoked. It is called again at 'due'.
  CREATE TABLE dismissals (
    id INTEGER PRIMARY KEY, role TEXT NOT NULL, member INTEGER NOT NULL, tokens TEXT NOT NULL,
    due REAL NOT NULL
  );
  CREATE INDEX dismissals_by_due ON dismissals (due);
  CREATE INDEX revocations_by_due ON revocations (due);

  -- While a volume is 'clearing', its mounts below this index may be yet to retire.
  ALTER TABLE volumes ADD COLUMN mounts INTEGER NOT NULL DEFAULT 0;
`;

/** Indexes `volumes`, which has many rows while a name is deleted and made again many times. */
const VERSION_3 = `
  CREATE INDEX volumes_by_state ON volumes (state, due);
  CREATE INDEX volumes_by_due ON volumes (due);
`;

export const VOLUME_MIGRATIONS: Migrations = [VERSION_1, VERSION_2, VERSION_3];
