import { systemRuntime } from "../../protocol/model/runtime.ts";
import { type AlarmTask, resumeAlarmTasks, runAlarmTasks } from "../platform/alarm-tasks.ts";
import { Database } from "../platform/database.ts";
import { type Identity, loadIdentity, provision } from "../platform/identity.ts";
import type { Migrations } from "../platform/migrations.ts";
import { FrameObject } from "./frame-object.ts";
import type { ClientSocket, Service } from "./frames.ts";
import type { SecretVariable } from "./signing.ts";

/** What a shard, a coordinator or a mount does, apart from being a Durable Object. */
export interface MemberLogic extends Service {
  /** All the work that the object's alarm does. */
  readonly alarmTasks: readonly AlarmTask[];
  /** Undoes what it has under way outside the volume, before its storage is deleted. */
  shutDown?(): Promise<void>;
}

/** How one class of member sets up its tables and builds its logic. */
export interface MemberKind<Logic> {
  migrations: Migrations;
  open(db: Database, identity: Identity, sockets: () => ClientSocket[]): Logic;
}

/**
 * The base class of a volume's members: its shards, coordinators and mounts. Until the Volume
 * provisions a member, and after it retires it, the member stores nothing and answers every call
 * with null.
 */
export abstract class MemberObject<
  Env extends SecretVariable,
  Logic extends MemberLogic,
> extends FrameObject<Env> {
  protected logic: Logic | undefined;
  readonly #kind: MemberKind<Logic>;
  #db: Database | undefined;

  constructor(ctx: DurableObjectState, env: Env, kind: MemberKind<Logic>) {
    super(ctx, env);
    this.#kind = kind;
    void ctx.blockConcurrencyWhile(async () => {
      this.#open(this.#database(await ctx.storage.getAlarm()));
    });
  }

  provision(identity: Identity): void {
    if (this.logic) return;
    const db = this.#database(null);
    provision(db, this.#kind.migrations, identity);
    this.#open(db);
  }

  async retire(): Promise<void> {
    await this.logic?.shutDown?.();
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
    await runAlarmTasks(logic.alarmTasks, { db, runtime: systemRuntime, report: console.error });
  }

  /**
   * Sets the alarm again if it is overdue. If the object was asleep, its constructor has already.
   */
  wake(): void {
    if (this.logic) this.#db?.wakeAt(undefined);
  }

  protected serviceFor(): Logic | undefined {
    this.wake();
    return this.logic;
  }

  #database(alarm: number | null): Database {
    return new Database(this.ctx.storage, alarm, (reason) => this.ctx.abort(reason));
  }

  #open(db: Database): void {
    const identity = loadIdentity(db, this.#kind.migrations);
    if (!identity) return;
    this.#db = db;
    this.logic = this.#kind.open(db, identity, () => this.openSockets());
    resumeAlarmTasks(this.logic.alarmTasks, db);
  }
}
