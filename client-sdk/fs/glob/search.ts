import { hasCode } from "../../../protocol/model/errors.ts";
import { keyOf } from "../../../protocol/model/path.ts";
import type { Kind } from "../../../protocol/model/rules.ts";
import type { ListedEntry, Stat } from "../../../protocol/wire/results.ts";
import { type LongCall, reportAs } from "../../node-api/calls.ts";
import { normalize, resolve, split } from "../../node-api/lexical-paths.ts";
import { Dirent } from "../../node-api/stats.ts";
import { entriesOf } from "../../routing/listing.ts";
import type { Session } from "../../session/session.ts";
import { compileExclusions, compilePatterns, type Pattern, type Step } from "./patterns.ts";

export interface SearchSetup {
  followSymlinks?: boolean | undefined;
  withFileTypes?: boolean | undefined;
  signal?: AbortSignal | undefined;
  /** Absolute. */
  cwd: string;
  patterns: string[];
  exclusions: string[];
  rejects: ((match: string | Dirent) => boolean) | undefined;
}

/** A path that some patterns have come to, with what is left of each. */
interface Candidate {
  /** As it is given to the caller. */
  path: string;
  /** Unknown for a name that a pattern spells out: that is looked up only if it matters. */
  kind?: Kind | undefined;
  steps: Set<Step>;
  /** With `followSymlinks`, the inode numbers of the directories that were listed on the way. */
  trail: readonly number[];
}

const CANDIDATES_AT_ONCE = 32;

/** Walks all the patterns together, and lists a directory only if a wildcard applies in it. */
export class Search {
  readonly #session: Session;
  readonly #setup: SearchSetup;
  readonly #patterns: Pattern[];
  readonly #isExcluded: (absolutePath: string) => boolean;
  /**
   * What has been visited. It is kept only if a pattern has `..`, since no path repeats otherwise.
   */
  readonly #history: { steps: Map<string, Set<Step>>; matches: Set<string> } | undefined;

  constructor(session: Session, setup: SearchSetup) {
    this.#session = session;
    this.#setup = setup;
    this.#patterns = compilePatterns(setup.patterns);
    this.#isExcluded = compileExclusions(setup.exclusions, setup.cwd);
    if (this.#patterns.some(({ climbs }) => climbs)) {
      this.#history = { steps: new Map(), matches: new Set() };
    }
  }

  async *matches(call: LongCall): AsyncGenerator<string | Dirent, void> {
    const pending = ["/", "."].map((path): Candidate => {
      const steps = this.#patterns.filter(({ start }) => start === path).map(({ first }) => first);
      return { path, steps: new Set(steps), trail: [] };
    });
    while (pending.length > 0) {
      const candidates = pending.splice(-CANDIDATES_AT_ONCE).reverse();
      const visit = () => Promise.all(candidates.map((candidate) => this.#visit(candidate)));
      const visits = await call.step({ syscall: "glob" }, visit, this.#setup.signal);
      for (const { match } of visits) if (match !== undefined) yield match;
      for (const { onward = [] } of visits.reverse()) {
        for (const candidate of onward.reverse()) pending.push(candidate);
      }
    }
  }

  async #visit(
    candidate: Candidate,
  ): Promise<{ match?: string | Dirent | undefined; onward?: Candidate[] }> {
    const at = resolve(this.#setup.cwd, candidate.path);
    this.#dropRepeats(candidate);
    if (candidate.steps.size === 0 || this.#isExcluded(at)) return {};
    if (await this.#isRejected(candidate, at)) return {};
    // If all that is in a directory is excluded, it need not be listed.
    if (this.#isExcluded(`${at}/`) && (await this.#kindOf(candidate, at)) === "directory") {
      candidate.steps = new Set([...candidate.steps].filter(({ kind }) => kind === "end"));
    }
    return { match: await this.#matchAt(candidate, at), onward: await this.#onward(candidate, at) };
  }

  async #matchAt(candidate: Candidate, at: string): Promise<string | Dirent | undefined> {
    const ends = [...candidate.steps].map(
      (step) => (step.kind === "globstar" ? step.next : step).kind,
    );
    if (!ends.includes("end") && !ends.includes("directory")) return undefined;
    const kind = await this.#kindOf(candidate, at);
    if (!kind) return undefined;
    if (!ends.includes("end") && !(await this.#leadsToDirectory(kind, at))) return undefined;
    if (this.#history?.matches.has(candidate.path)) return undefined;
    this.#history?.matches.add(candidate.path);
    return this.#setup.withFileTypes ? direntAt(at, kind) : candidate.path;
  }

  async #onward(candidate: Candidate, at: string): Promise<Candidate[]> {
    if (candidate.kind === "file") return [];
    const onward = new Map<string, Candidate>();
    const add = (name: string, kind: Kind | undefined, step: Step) => {
      const key = keyOf(name);
      const path = normalize(`${candidate.path}/${name}`);
      const trail = name === ".." ? [] : candidate.trail;
      const next = onward.get(key) ?? { path, kind, steps: new Set(), trail };
      onward.set(key, next);
      next.steps.add(step);
    };

    const wild = [...candidate.steps].filter(
      ({ kind }) => kind === "wildcard" || kind === "globstar",
    );
    for (const entry of wild.length > 0 ? await this.#list(candidate, at) : []) {
      const { name, kind } = entry;
      const isDirectory =
        kind === "directory" ||
        (this.#setup.followSymlinks === true &&
          (await this.#leadsToDirectory(kind, `${at}/${name}`)));
      for (const step of wild) {
        const rest = advance(step, entry, isDirectory);
        if (rest.length > 0 && step.kind === "globstar" && this.#isNameRejected(name)) continue;
        for (const next of rest) add(name, kind, next);
      }
    }
    for (const step of candidate.steps) {
      if (step.kind === "name") add(step.key, undefined, step.next);
      // No listing has `..` in it.
      if (step.kind === "globstar" && step.next.kind === "name" && step.next.key === "..") {
        add("..", undefined, step.next.next);
      }
    }
    return [...onward.values()];
  }

  #dropRepeats({ path, steps }: Candidate): void {
    if (!this.#history) return;
    const taken = this.#history.steps.get(path) ?? new Set();
    this.#history.steps.set(path, taken);
    for (const step of steps) {
      if (taken.has(step)) steps.delete(step);
      taken.add(step);
    }
  }

  async #isRejected(candidate: Candidate, at: string): Promise<boolean> {
    const { rejects, withFileTypes } = this.#setup;
    if (!rejects || candidate.path === "." || candidate.path === "/") return false;
    if (!withFileTypes) return rejects(candidate.path);
    const kind = await this.#kindOf(candidate, at);
    return !kind || rejects(direntAt(at, kind));
  }

  /** Below a globstar Node also tests bare names, and `(p) => p === "node_modules"` relies on it. */
  #isNameRejected(name: string): boolean {
    return !this.#setup.withFileTypes && Boolean(this.#setup.rejects?.(name));
  }

  async #list(candidate: Candidate, at: string): Promise<ListedEntry[]> {
    if (this.#setup.followSymlinks) {
      const ino = (await this.#stat(at, true))?.ino;
      if (ino === undefined || candidate.trail.includes(ino)) return [];
      candidate.trail = [...candidate.trail, ino];
    }
    return (await this.#ask("scandir", at, () => entriesOf(this.#session.router, at))) ?? [];
  }

  async #kindOf(candidate: Candidate, at: string): Promise<Kind | undefined> {
    candidate.kind ??= (await this.#stat(at, false))?.kind;
    return candidate.kind;
  }

  async #leadsToDirectory(kind: Kind, at: string): Promise<boolean> {
    return (kind === "symlink" ? (await this.#stat(at, true))?.kind : kind) === "directory";
  }

  async #stat(at: string, follow: boolean): Promise<Stat | undefined> {
    const stat = () => this.#session.router.call("stat", at, { follow });
    return (await this.#ask(follow ? "stat" : "lstat", at, stat))?.value;
  }

  /** Runs one call. A path that leads nowhere has no matches, but any other failure is thrown. */
  async #ask<T>(syscall: string, path: string, work: () => Promise<T>): Promise<T | undefined> {
    try {
      return await reportAs({ syscall, path }, work);
    } catch (error) {
      if (hasCode(error, "ENOENT", "ENOTDIR", "ELOOP", "ENAMETOOLONG")) return undefined;
      throw error;
    }
  }
}

/**
 * What is left of a pattern once it has matched an entry. It is empty if the entry does not match.
 */
function advance(step: Step, entry: ListedEntry, isDirectory: boolean): Step[] {
  if (step.kind === "name" || step.kind === "wildcard") {
    const { name } = entry;
    const fits = step.kind === "name" ? step.key === keyOf(name) : step.matcher.test(name);
    return fits && (isDirectory || step.next.kind === "end") ? [step.next] : [];
  }
  if (step.kind !== "globstar") return [];

  const { next } = step;
  const rest = advance(next, entry, isDirectory);
  const isNamed = advance(next, entry, true).length > 0;
  if (entry.name.startsWith(".") && !isNamed) return [];
  if (isDirectory) return [...rest, step];
  // A globstar may end on a symlink, but goes no further. These are the cases in which Node's does.
  const endsOnSymlink = entry.kind === "symlink" && (isNamed || step.entersAnySymlink);
  return endsOnSymlink || next.kind === "end" ? [...rest, next] : rest;
}

function direntAt(path: string, kind: Kind): Dirent {
  const { parent, name } = split(path);
  return new Dirent(name, kind, parent);
}
