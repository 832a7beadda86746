import { Database } from "./database.ts";
import type { Env } from "./environment.ts";
import { FrameObject } from "./frame-object.ts";
import type { Line, Service } from "./frames.ts";
import { type Identity, provision, wake } from "./identity.ts";
import type { Migrations } from "./schema.ts";

export interface MemberLogic extends Service {
  alarm(): Promise<void>;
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
    if (!this.logic) return;
    this.logic = undefined;
    this.closeSockets("the volume was deleted");
    await this.ctx.storage.deleteAlarm();
    await this.ctx.storage.deleteAll();
  }

  override async alarm(): Promise<void> {
    await this.logic?.alarm();
  }

  protected serviceFor(): Logic | undefined {
    return this.logic;
  }

  #open(db: Database): void {
    const identity = wake(db, this.#kind.migrations);
    if (identity) this.logic = this.#kind.open(db, identity, () => this.openLines());
  }
}
