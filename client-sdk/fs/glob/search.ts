import { hasCode } from "../../../protocol/model/errors.ts";
import { keyOf } from "../../../protocol/model/path.ts";
import type { Kind } from "../../../protocol/model/rules.ts";
import type { ListedEntry, Stat } from "../../../protocol/wire/results.ts";
import { type LongCall, reportAs } from "../../node-api/calls.ts";
import { normalize, resolve, split } from "../../node-api/lexical-paths.ts";
import { Dirent } from "../../node-api/stats.ts";
import { entriesOf } from "../../routing/listing.ts";
import type { Session } from "../../session/session.ts";
import { Descent, LEADS_NOWHERE, type Reached } from "./descent.ts";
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

/** What one task has found, and the tasks that follow from it. */
interface Outcome {
  matches: (string | Dirent)[];
  onward: Task[];
}

type Task = Candidate | Descent<Candidate>;

const TASKS_AT_ONCE = 32;
/** A descent goes through this many directories in a turn, so that their lookups go out together. */
const DIRECTORIES_PER_TURN = 32;

/**
 * Follows all the patterns together. It lists a directory only if a wildcard applies in it, and walks
 * the tree below one only if a globstar does.
 */
export class Search {
  readonly #session: Session;
  readonly #setup: SearchSetup;
  readonly #patterns: Pattern[];
  readonly #isExcluded: (absolutePath: string) => boolean;
  /**
   * What has been visited. It is kept only if a pattern has `..`, since no path repeats otherwise.
   */
  readonly #history: { steps: Map<string, Set<Step>>; matches: Set<string> } | undefined;
  readonly #descents = new Set<Descent<Candidate>>();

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
    const pending = ["/", "."].map((path): Task => {
      const steps = this.#patterns.filter(({ start }) => start === path).map(({ first }) => first);
      return { path, steps: new Set(steps), trail: [] };
    });
    const perform = (task: Task) =>
      task instanceof Descent ? this.#descend(task) : this.#visit(task);
    try {
      while (pending.length > 0) {
        const tasks = pending.splice(-TASKS_AT_ONCE).reverse();
        const turn = () => Promise.all(tasks.map(perform));
        const outcomes = await call.step({ syscall: "glob" }, turn, this.#setup.signal);
        for (const { matches } of outcomes) yield* matches;
        for (const { onward } of outcomes.reverse()) {
          for (const task of onward.reverse()) pending.push(task);
        }
      }
    } finally {
      for (const descent of this.#descents) descent.close();
    }
  }

  /** `enter` hands a directory to the descent that has found it. */
  async #visit(candidate: Candidate, enter?: Reached<Candidate>["enter"]): Promise<Outcome> {
    const at = resolve(this.#setup.cwd, candidate.path);
    if (!(await this.#admit(candidate, at))) return { matches: [], onward: [] };
    const match = await this.#matchAt(candidate, at);
    const matches = match === undefined ? [] : [match];
    if (candidate.kind === "file") return { matches, onward: [] };
    if (!hasStep(candidate, "globstar")) {
      const entries = hasStep(candidate, "wildcard") ? await this.#list(candidate, at) : undefined;
      return { matches, onward: await this.#onward(candidate, at, entries) };
    }
    if (enter) {
      enter(split(at).name, candidate);
      return { matches, onward: [] };
    }
    const descent = new Descent(this.#session.router, at, candidate);
    this.#descents.add(descent);
    return { matches, onward: [descent] };
  }

  async #descend(descent: Descent<Candidate>): Promise<Outcome> {
    const outcome: Outcome = { matches: [], onward: [] };
    for (let left = DIRECTORIES_PER_TURN; left > 0 && !descent.isDone; left--) {
      const reached = await this.#ask("scandir", descent.top, () => descent.next());
      if (!reached) continue;
      const { state: candidate, ino, entries, enter } = reached;
      const at = resolve(this.#setup.cwd, candidate.path);
      const listed = this.#extendTrail(candidate, ino) ? entries : undefined;
      for (const next of await this.#onward(candidate, at, listed)) {
        if (next.kind !== "directory" || !hasStep(next, "globstar")) {
          outcome.onward.push(next);
          continue;
        }
        const { matches, onward } = await this.#visit(next, enter);
        outcome.matches.push(...matches);
        for (const task of onward) outcome.onward.push(task);
      }
    }
    if (descent.isDone) {
      descent.close();
      this.#descents.delete(descent);
    } else {
      outcome.onward.push(descent);
    }
    return outcome;
  }

  /** Drops the steps that are not to be taken from here, and says whether to look at the path at all. */
  async #admit(candidate: Candidate, at: string): Promise<boolean> {
    this.#dropRepeats(candidate);
    if (candidate.steps.size === 0 || this.#isExcluded(at)) return false;
    if (await this.#isRejected(candidate, at)) return false;
    // If all that is in a directory is excluded, it need not be listed.
    if (this.#isExcluded(`${at}/`) && (await this.#kindOf(candidate, at)) === "directory") {
      candidate.steps = new Set([...candidate.steps].filter(({ kind }) => kind === "end"));
    }
    return true;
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

  async #onward(
    candidate: Candidate,
    at: string,
    entries: ListedEntry[] | undefined,
  ): Promise<Candidate[]> {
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
    for (const entry of entries ?? []) {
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
    // A listing saves the lookup of a name. But `..` can lead back out of one that does not exist.
    const known = this.#history ? undefined : entries;
    let kinds: Map<string, Kind> | undefined;
    for (const step of candidate.steps) {
      if (step.kind === "name") {
        kinds ??= new Map(known?.map(({ name, kind }) => [keyOf(name), kind]));
        const kind = kinds.get(step.key);
        if (kind || !known) add(step.key, kind, step.next);
      }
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

  async #list(candidate: Candidate, at: string): Promise<ListedEntry[] | undefined> {
    const { followSymlinks } = this.#setup;
    if (followSymlinks && !this.#extendTrail(candidate, (await this.#stat(at, true))?.ino)) {
      return undefined;
    }
    return this.#ask("scandir", at, () => entriesOf(this.#session.router, at));
  }

  /** Says whether wildcards apply in the directory. They do not if it has gone, or closes a cycle. */
  #extendTrail(candidate: Candidate, ino: number | undefined): boolean {
    if (ino === undefined || candidate.trail.includes(ino)) return false;
    if (this.#setup.followSymlinks) candidate.trail = [...candidate.trail, ino];
    return true;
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
      if (hasCode(error, ...LEADS_NOWHERE)) return undefined;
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

function hasStep({ steps }: Candidate, kind: Step["kind"]): boolean {
  return [...steps].some((step) => step.kind === kind);
}

function direntAt(path: string, kind: Kind): Dirent {
  const { parent, name } = split(path);
  return new Dirent(name, kind, parent);
}
