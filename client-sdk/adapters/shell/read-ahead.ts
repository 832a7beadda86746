/**
 * Guesses what a command will ask next. just-bash's commands walk a tree one call after another, so
 * when one keeps asking the same question of listed names, it is prefetched for the names that follow.
 */
import type { ListedEntry } from "../../../protocol/wire/results.ts";
import type { Question } from "../../cache/prefetching.ts";
import type { LeasedSession } from "../../session/leased-session.ts";
import { Listings, type Named } from "./listings.ts";

/**
 * How many names a walk's first, second and later misses prefetch. One miss shows no pattern, as in
 * `ls; cat f`.
 */
const WINDOWS: Record<Question, readonly number[]> = {
  list: [0, 64, 128],
  stat: [0, 256, 1024],
  read: [0, 64, 256],
};
const QUESTIONS = Object.keys(WINDOWS) as Question[];
/** Finding a window's directories among many files, or the reverse, stops after this many names. */
const MAX_SCANNED = 4096;

const perQuestion = () => ({ list: 0, stat: 0, read: 0 });

export class ReadAhead {
  readonly #session: LeasedSession;
  /** Only those that came under a lease, since nothing could be kept of what is in the others. */
  readonly #listings = new Listings();
  #misses = perQuestion();
  /** What is left of each window. It is spent on the listings that have yet to arrive. */
  #credit = perQuestion();

  constructor(session: LeasedSession) {
    this.#session = session;
  }

  /** Called before the shell's own call, so that the prefetches share its round trip. */
  asked(question: Question, path: string): void {
    if (!this.#listings.names(path)) {
      if (question === "list") this.#beginWalk();
      return;
    }
    if (this.#session.prefetcher.expects(question, this.#session.locate(path))) return;
    const windows = WINDOWS[question];
    this.#credit[question] = windows[Math.min(this.#misses[question]++, windows.length - 1)] ?? 0;
    const upcoming = this.#listings.from(path);
    // The shell fetches this one itself.
    upcoming.next();
    this.#spend(question, upcoming);
  }

  /** Called with each listing that the shell is given. */
  listed(directory: string, entries: readonly ListedEntry[]): void {
    if (!this.#session.prefetcher.holds("list", this.#session.locate(directory))) return;
    const isNew = !this.#listings.has(directory);
    this.#listings.add(directory, entries);
    if (isNew) this.#spendBelow(directory);
  }

  /** The prefetches that are under way start no others. */
  stop(): void {
    this.#beginWalk();
    this.#session.prefetcher.reset();
  }

  #beginWalk(): void {
    this.#misses = perQuestion();
    this.#credit = perQuestion();
  }

  #spendBelow(directory: string): void {
    for (const question of QUESTIONS) this.#spend(question, this.#listings.below(directory));
  }

  #spend(question: Question, upcoming: Iterable<Named>): void {
    let scanned = 0;
    for (const { path, kind } of upcoming) {
      if (this.#credit[question] === 0 || ++scanned > MAX_SCANNED) return;
      if (question !== "stat" && kind !== (question === "list" ? "directory" : "file")) continue;
      this.#credit[question]--;
      void this.#prefetch(question, path);
    }
  }

  async #prefetch(question: Question, path: string): Promise<void> {
    const { prefetcher } = this.#session;
    const at = this.#session.locate(path);
    // As a call of the session, it is waited for by `close`, and refused after that.
    const prefetch = () => prefetcher.prefetch(question, at);
    await this.#session.run({ syscall: question, path }, prefetch).catch(() => {});
    if (question !== "list" || this.#listings.has(path) || this.#listings.isFull) return;
    const entries = prefetcher.listing(at);
    if (!entries) return;
    this.#listings.add(path, entries);
    this.#spendBelow(path);
  }
}
