import { LIMITS } from "../../protocol/model/limits.ts";
import type { Runtime } from "../../protocol/model/runtime.ts";
import type { Access } from "../../protocol/model/scope.ts";
import type { Database } from "../platform/database.ts";
import type { Revocations } from "./revocations.ts";

/** An access token. It is stored as JSON and passed by RPC, so its fields never change. */
export interface TokenRecord {
  id: string;
  /** The SHA-256 of the token, which itself is never stored. */
  hash: string;
  prefix: string;
  access: Access;
  label: string;
  createdAt: number;
  expiresAt: number | null;
}

interface TokensSetup {
  db: Database;
  runtime: Pick<Runtime, "now">;
  revocations: Pick<Revocations, "add" | "forgetAll">;
}

/**
 * A volume's access tokens. Revoking one also has every object close the sockets that it opened.
 */
export class Tokens {
  readonly #setup: TokensSetup;

  constructor(setup: TokensSetup) {
    this.#setup = setup;
  }

  /**
   * Gives false if there are too many tokens. It deletes expired ones, so that they need no alarm.
   */
  add(record: TokenRecord): boolean {
    const { db, runtime } = this.#setup;
    db.run("DELETE FROM tokens WHERE expires <= ?", runtime.now());
    if ((db.value<number>("SELECT count(*) FROM tokens") ?? 0) >= LIMITS.tokensPerVolume)
      return false;
    db.run(
      "INSERT OR IGNORE INTO tokens (id, expires, record) VALUES (?, ?, ?)",
      record.id,
      record.expiresAt,
      JSON.stringify(record),
    );
    return true;
  }

  find(id: string): TokenRecord | undefined {
    const json = this.#setup.db.value<string>("SELECT record FROM tokens WHERE id = ?", id);
    return json === undefined ? undefined : (JSON.parse(json) as TokenRecord);
  }

  /** The tokens that have not expired, oldest first. */
  list(): TokenRecord[] {
    const { db, runtime } = this.#setup;
    const query = "SELECT record FROM tokens WHERE expires IS NULL OR expires > ? ORDER BY rowid";
    return db
      .all<{ record: string }>(query, runtime.now())
      .map(({ record }) => JSON.parse(record) as TokenRecord);
  }

  revoke(id: string): boolean {
    if (!this.find(id)) return false;
    this.#setup.db.run("DELETE FROM tokens WHERE id = ?", id);
    this.#setup.revocations.add(id);
    return true;
  }

  forgetAll(): void {
    this.#setup.db.run("DELETE FROM tokens");
    this.#setup.revocations.forgetAll();
  }
}
