/** The tables of a scratch object. A released migration never changes. */
import type { Migrations } from "../platform/migrations.ts";

const VERSION_1 = `
  -- A sealed chunk is too big for one row. 'digest' is that of the whole chunk.
  CREATE TABLE pieces (
    blob TEXT NOT NULL, chunk INTEGER NOT NULL, offset INTEGER NOT NULL, digest TEXT NOT NULL,
    data BLOB NOT NULL, PRIMARY KEY (blob, chunk, offset)
  );
`;

export const SCRATCH_MIGRATIONS: Migrations = [VERSION_1];
