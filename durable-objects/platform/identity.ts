/**
 * An object's identity says which volume it belongs to, and which part of it the object is. It is
 * stored once, together with the object's tables, and an object without one stores nothing.
 */
import type { LocationHint } from "../../protocol/format/blob-ids.ts";
import { invariant } from "../../protocol/model/invariant.ts";
import type { Database } from "./database.ts";
import { type Migrations, migrate, schemaVersion } from "./migrations.ts";

export const JURISDICTIONS = ["eu", "us", "fedramp", "fedramp-high"] as const;

/**
 * All that it takes to find a volume's objects and chunks, fixed when the volume is created. It is
 * stored as JSON and passed between objects, so its fields never change.
 */
export interface VolumeRef {
  /** Random, so that a volume made under an old name shares nothing with its predecessor. */
  id: string;
  name: string;
  /** The key that signs the volume's links and blob passes. It never leaves the server. */
  key: string;
  /** The volume started with `2 ** baseDepth` shards. */
  baseDepth: number;
  splitEntries?: number | undefined;
  locationHint?: LocationHint | undefined;
  jurisdiction?: (typeof JURISDICTIONS)[number] | undefined;
}

/**
 * Which of a volume's shards, coordinators, replicas or mounts an object is. It is stored as JSON
 * and passed between objects, so its fields never change.
 */
export interface Identity {
  volume: VolumeRef;
  index: number;
  /** For a shard that a split has made: the shard depth that it started at. */
  depth?: number | undefined;
  /** Which range of inode numbers it hands out, if not that of its index. */
  inoRange?: number | undefined;
  /** For a mount: the keys of its mount point's path. */
  mountKeys?: readonly string[] | undefined;
}

/** Gives a new object its tables and its identity. Does nothing to one that has them. */
export function provision(db: Database, migrations: Migrations, identity: Identity): void {
  if (schemaVersion(db) > 0) return;
  db.transact(() => {
    db.run("CREATE TABLE identity (json TEXT NOT NULL)");
    db.run("INSERT INTO identity (json) VALUES (?)", JSON.stringify(identity));
    migrate(db, migrations);
  });
}

/**
 * Migrates an object's tables and gives its identity. For an object that was never provisioned, it
 * gives nothing and writes nothing.
 */
export function loadIdentity(db: Database, migrations: Migrations): Identity | undefined {
  if (schemaVersion(db) === 0) return undefined;
  migrate(db, migrations);
  const json = db.value<string>("SELECT json FROM identity");
  invariant(json !== undefined, "a provisioned object has stored its identity");
  return JSON.parse(json) as Identity;
}
