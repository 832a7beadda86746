import { systemRuntime } from "../../protocol/runtime.ts";
import { type Chore, doChores, resumeChores } from "./chores.ts";
import { Database } from "./database.ts";
import type { Env } from "./environment.ts";
import { FrameObject } from "./frame-object.ts";
import type { Line, Service } from "./frames.ts";
import { type Identity, provision, wake } from "./identity.ts";
import type { Migrations } from "./schema.ts";

export interface MemberLogic extends Service {
  /** All that its alarm does. */
  readonly chores: readonly Chore[];
  /** Undoes what it has under way outside the volume, before its storage is deleted. */
  windUp?(): Promise<void>;
}

export interface MemberKind<Logic> {
  migrations: Migrations;
  open(db: Database, identity: Identity, lines: () => Line[]): Logic;
}

/**
 * The shell of an object that stores part of a volume. Until its volume provisions it, and after
 * the volume retires it, it stores nothing and answers every call with null.
 */
export abstract class MemberObject<Logic extends MemberLogic> extends FrameObject {
  protected logic: Logic | undefined;
  readonly #kind: MemberKind<Logic>;
  #db: Database | undefined;

  constructor(ctx: DurableObjectState, env: Env, kind: MemberKind<Logic>) {
    super(ctx, env);
    this.#kind = kind;
    void ctx.blockConcurrencyWhile(async () => {
      this.#open(new Database(ctx.storage, await ctx.storage.getAlarm()));
    });
  }

  provision(identity: Identity): void {
    if (this.logic) return;
    const db = new Database(this.ctx.storage, null);
    provision(db, this.#kind.migrations, identity);
    this.#open(db);
  }

  async retire(): Promise<void> {
    await this.logic?.windUp?.();
    if (!this.logic || !this.#db) return;
    this.logic = undefined;
    this.#db.isClosed = true;
    this.closeSockets("the volume was deleted");
    await this.ctx.storage.deleteAlarm();
    await this.ctx.storage.deleteAll();
  }

  override async alarm(): Promise<void> {
    const [logic, db] = [this.logic, this.#db];
    if (!logic || !db) return;
    await doChores(logic.chores, { db, runtime: systemRuntime, report: console.error });
  }

  /** Sets the alarm again if it is overdue. An object that was asleep has just done so. */
  wake(): void {
    if (this.logic) this.#db?.wakeAt(undefined);
  }

  protected serviceFor(): Logic | undefined {
    this.wake();
    return this.logic;
  }

  #open(db: Database): void {
    const identity = wake(db, this.#kind.migrations);
    if (!identity) return;
    this.#db = db;
    this.logic = this.#kind.open(db, identity, () => this.openLines());
    resumeChores(this.logic.chores, db);
  }
}
