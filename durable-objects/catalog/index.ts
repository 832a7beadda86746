import { DurableObject } from "cloudflare:workers";
import { volumeTag } from "../../protocol/wire/endpoints.ts";
import { Database } from "../platform/database.ts";
import { type Migrations, migrate } from "../platform/migrations.ts";

const CATALOG_MIGRATIONS: Migrations = [
  `CREATE TABLE names (name TEXT PRIMARY KEY, tag TEXT NOT NULL) WITHOUT ROWID;
   CREATE INDEX names_by_tag ON names (tag);`,
];

/**
 * The names of all volumes, since a Worker cannot list a namespace of objects. A Volume adds its
 * name before it goes live, and removes it after it has retired. The methods are called by RPC, so
 * their names, arguments and results never change.
 */
export class CatalogObject extends DurableObject<object> {
  readonly #db = new Database(this.ctx.storage, null);

  constructor(ctx: DurableObjectState, env: object) {
    super(ctx, env);
    migrate(this.#db, CATALOG_MIGRATIONS);
  }

  add(name: string): void {
    this.#db.run("INSERT OR IGNORE INTO names (name, tag) VALUES (?, ?)", name, volumeTag(name));
  }

  remove(name: string): void {
    this.#db.run("DELETE FROM names WHERE name = ?", name);
  }

  /** The volumes that an access token with this `volumeTag` may belong to. */
  namesTagged(tag: string): string[] {
    return this.#db
      .all<{ name: string }>("SELECT name FROM names WHERE tag = ?", tag)
      .map(({ name }) => name);
  }

  list(after: string, limit: number): string[] {
    const query = "SELECT name FROM names WHERE name > ? ORDER BY name LIMIT ?";
    return this.#db.all<{ name: string }>(query, after, limit).map(({ name }) => name);
  }
}
