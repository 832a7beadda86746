import type { Migrations } from "../common/schema.ts";

const VERSION_1 = `
  -- Each volume that has had this name and has not been wholly cleared away. Its 'state' goes
  -- from 'creating' to 'live', 'retiring' and 'clearing', and the alarm takes it on at 'due'.
  CREATE TABLE volumes (id TEXT PRIMARY KEY, state TEXT NOT NULL, due REAL, info TEXT NOT NULL);
`;

export const VOLUME_MIGRATIONS: Migrations = [VERSION_1];
