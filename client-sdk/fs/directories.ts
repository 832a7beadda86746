/** Reading and making directories, where that takes more than one call. */
import { FsError, hasCode } from "../../protocol/model/errors.ts";
import type { ListedEntry } from "../../protocol/wire/results.ts";
import { Dirent } from "../node-api/stats.ts";
import { pagesOf } from "../routing/listing.ts";
import type { Router } from "../routing/router.ts";
import type { Session } from "../session/session.ts";
import { join } from "./walk/listing.ts";
import { listTree } from "./walk/tree.ts";

/** An entry, and the way from the directory that was asked for to the one that it is in. */
export interface Found extends ListedEntry {
  below: string;
}

export { join };

/** A directory's entries in pages, or with `recursive` a whole tree's, parents first. */
export async function* walkTree(router: Router, path: string, recursive: boolean) {
  for await (const { below, entries } of listingsOf(router, path, recursive)) {
    yield entries.map(({ name, kind }): Found => ({ name, kind, below }));
  }
}

/** All the listings at once, breadth first as Node gives them. */
export async function readListings(router: Router, path: string, recursive: boolean) {
  const listings = [];
  for await (const listing of listingsOf(router, path, recursive)) listings.push(listing);
  return listings.sort((a, b) => a.depth - b.depth);
}

async function* listingsOf(router: Router, path: string, recursive: boolean) {
  if (recursive) return yield* listTree(router, path, { wants: "names" });
  for await (const entries of pagesOf(router, path)) yield { below: "", depth: 0, entries };
}

/** An open directory. It holds one page of entries at a time. */
export class Dir implements AsyncIterable<Dirent> {
  readonly path: string;
  readonly #session: Session;
  readonly #pages: AsyncGenerator<Found[], void>;
  /** The page's entries in reverse order, so that the next one can be popped. */
  #page: Found[] = [];
  #closed = false;
  #turn: Promise<unknown> = Promise.resolve();

  static async open(session: Session, path: string, recursive: boolean): Promise<Dir> {
    const dir = new Dir(session, path, recursive);
    await dir.#turnPage();
    return dir;
  }

  private constructor(session: Session, path: string, recursive: boolean) {
    this.path = path;
    this.#session = session;
    this.#pages = walkTree(session.router, path, recursive);
  }

  /** The next entry, or null after the last. */
  async read(): Promise<Dirent | null> {
    this.#requireOpen();
    const turn = this.#turn;
    const next = this.#session.run({ syscall: "readdir", path: this.path }, async () => {
      await turn;
      while (this.#page.length === 0 && (await this.#turnPage()));
      const entry = this.#page.pop();
      return entry ? new Dirent(entry.name, entry.kind, join(this.path, entry.below)) : null;
    });
    // Every later read repeats a failure, so that a listing which broke off never looks complete.
    this.#turn = next;
    return next;
  }

  async close(): Promise<void> {
    this.#requireOpen();
    this.#end();
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<Dirent, void> {
    try {
      for (let entry = await this.read(); entry; entry = await this.read()) yield entry;
    } finally {
      this.#end();
    }
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.#end();
  }

  /** Stops the walk from fetching ahead, once the reads under way have ended. */
  #end(): void {
    this.#closed = true;
    this.#turn.then(() => this.#pages.return()).catch(() => {});
  }

  async #turnPage(): Promise<boolean> {
    const { value } = await this.#pages.next();
    if (value) this.#page = value.reverse();
    return value !== undefined;
  }

  #requireOpen(): void {
    if (!this.#closed) return;
    throw Object.assign(new Error("Directory handle was closed"), { code: "ERR_DIR_CLOSED" });
  }
}

export interface TemporaryDirectory<Name = string> extends AsyncDisposable {
  path: Name;
  remove(): Promise<void>;
}

const TEMP_LETTERS = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789";
const TEMP_TRIES = 20;

export async function makeTemporaryDirectory({ router, runtime }: Session, prefix: string) {
  for (let tries = 0; tries < TEMP_TRIES; tries++) {
    const digits = runtime.uniqueId().match(/.{4}/g) ?? [];
    const letters = digits.map(
      (hex) => TEMP_LETTERS[Number.parseInt(hex, 16) % TEMP_LETTERS.length],
    );
    const path = prefix + letters.join("");
    try {
      await router.call("mkdir", path, { mode: 0o700 });
      return path;
    } catch (error) {
      if (!hasCode(error, "EEXIST")) throw error;
    }
  }
  throw new FsError("EEXIST", `${TEMP_TRIES} random names were all taken`);
}
