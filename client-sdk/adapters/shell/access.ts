/** How a shell's calls reach its client: as they are, or through a view that holds cache leases. */
import type { Question } from "../../cache/prefetching.ts";
import { FileSystem } from "../../fs/file-system.ts";
import type { Dirent, Stats } from "../../node-api/stats.ts";
import { LeasedSession } from "../../session/leased-session.ts";
import { ReadAhead } from "./read-ahead.ts";
import { reachOf } from "./refusals.ts";

type Call<T> = (fs: FileSystem) => Promise<T>;

export interface Access {
  use<T>(call: Call<T>): Promise<T>;
  /** As `use`, for a call that asks this about the path. */
  ask<T>(question: Question, path: string, call: Call<T>): Promise<T>;
  lstat(path: string): Promise<Stats>;
  list(path: string): Promise<Dirent[]>;
}

/** A shell that has made no call for this long has finished, as far as its leases go. */
export const IDLE_MS = 200;
const USR = "/usr";

export function accessTo(fs: FileSystem, readsAhead: boolean): Access {
  const session = readsAhead && LeasedSession.of(FileSystem.sessionOf(fs));
  if (session) return new LeasedAccess(session);
  return {
    use: (call) => call(fs),
    ask: (_question, _path, call) => call(fs),
    lstat: (path) => fs.lstat(path),
    list: (path) => fs.readdir(path, { withFileTypes: true }),
  };
}

/** It gives its leases back when the shell goes idle, so that no writer has to recall them. */
class LeasedAccess implements Access {
  readonly #session: LeasedSession;
  readonly #fs: FileSystem;
  /** It is there while the shell is at work, and so is this shell's share in the leases. */
  #readAhead: ReadAhead | undefined;
  #usrRefusal: unknown;
  #running = 0;
  #stopIdleTimer = () => {};

  constructor(session: LeasedSession) {
    this.#session = session;
    this.#fs = new FileSystem(session);
  }

  async use<T>(call: Call<T>): Promise<T> {
    this.#begin();
    this.#stopIdleTimer();
    this.#running++;
    try {
      return await call(this.#fs);
    } finally {
      if (--this.#running === 0) {
        this.#stopIdleTimer = this.#session.runtime.after(IDLE_MS, () => this.#end());
      }
    }
  }

  ask<T>(question: Question, path: string, call: Call<T>): Promise<T> {
    return this.use((fs) => {
      this.#begin().asked(question, path);
      return call(fs);
    });
  }

  /** Each command looks for `/usr`. No lease covers a refusal, but a token's reach never changes. */
  lstat(path: string): Promise<Stats> {
    return this.ask("stat", path, async (fs) => {
      if (path === USR && this.#usrRefusal) throw this.#usrRefusal;
      return fs.lstat(path).catch((error: unknown) => {
        if (path === USR && reachOf(error) !== undefined) this.#usrRefusal = error;
        throw error;
      });
    });
  }

  list(path: string): Promise<Dirent[]> {
    return this.ask("list", path, async (fs) => {
      const entries = await fs.readdir(path, { withFileTypes: true });
      const named = entries.map(({ name, type }) => ({ name, kind: type }));
      this.#begin().listed(path, named);
      return entries;
    });
  }

  #begin(): ReadAhead {
    if (!this.#readAhead) this.#session.leases.acquire();
    this.#readAhead ??= new ReadAhead(this.#session);
    return this.#readAhead;
  }

  #end(): void {
    this.#readAhead?.stop();
    this.#readAhead = undefined;
    this.#usrRefusal = undefined;
    this.#session.leases.release();
  }
}
