/** Compares two trees, and changes nothing. */
import { type ErrorCode, FsError } from "../../../protocol/model/errors.ts";
import { keyOf } from "../../../protocol/model/path.ts";
import { TaskGroup } from "../../concurrency/task-group.ts";
import type { Output } from "../output.ts";
import type { Direction, Item } from "./side.ts";

export interface Rules {
  /** Leaves a file alone if its size, time and executable bit are those of its source. */
  onlyChanged?: boolean | undefined;
  /** Removes what the source lacks, or has as another kind. */
  delete?: boolean | undefined;
}

export interface Pair {
  source: string;
  destination: string;
  item: Item;
  /** What is at the destination. */
  existing?: Item | undefined;
}

export type Step = Pair & {
  action: "copy" | "link" | "mkdir" | "enter";
  /** What is at the destination is of a kind that cannot be written over. */
  isInTheWay: boolean;
  /** For a directory: its entries. */
  below: Step[];
};

export interface Removal {
  path: string;
  isDirectory: boolean;
}

export interface Plan {
  steps: Step[];
  /** What only the destination has. It is removed last, since it may be a file that was moved. */
  extras: Removal[];
  /** On a disk that ignores case, the names that are to take the source's case. Deepest first. */
  respellings: { path: string; to: string }[];
  unchanged: number;
  /** Part of the source could not be read, so an extra may be the only copy of something in it. */
  hasGaps: boolean;
}

const DIRECTORIES_AT_ONCE = 32;
const OWNER_EXECUTES = 0o100;
/** Setting a time on a disk may round it. */
const TIME_SLACK_MS = 1;

export class Planner {
  readonly #plan: Plan = { steps: [], extras: [], respellings: [], unchanged: 0, hasGaps: false };
  readonly #direction: Direction;
  readonly #rules: Rules;
  readonly #output: Output;
  readonly #tasks = new TaskGroup(DIRECTORIES_AT_ONCE, undefined);

  constructor(direction: Direction, rules: Rules, output: Output) {
    this.#direction = direction;
    this.#rules = rules;
    this.#output = output;
  }

  /** What cannot be copied is reported, and left out. */
  async plan(pairs: Pair[]): Promise<Plan> {
    const { steps } = this.#plan;
    await this.#tasks.finish(async () => {
      for (const pair of pairs) await this.#attempt(() => this.#add(pair, steps));
    });
    this.#plan.respellings.reverse();
    return this.#plan;
  }

  async #attempt(work: () => Promise<void>): Promise<void> {
    try {
      await work();
    } catch (error) {
      this.#plan.hasGaps = true;
      this.#output.carryOnAfter(error);
    }
  }

  async #add(pair: Pair, steps: Step[]): Promise<void> {
    const { item, existing, source } = pair;
    const fault = item.fault ?? existing?.fault;
    if (fault) throw fault;
    // This does not set `hasGaps`, since moving a file never makes it a socket or a pipe.
    if (item.kind === "special") {
      return this.#output.fail(refusal("ENOTSUP", "it is not a regular file", source));
    }
    if (await this.#isUnchanged(pair)) return void this.#plan.unchanged++;

    const isInTheWay = this.#isInTheWay(pair);
    const exists = existing?.kind === "directory";
    const actions = {
      file: "copy",
      symlink: "link",
      directory: exists ? "enter" : "mkdir",
    } as const;
    const step: Step = { ...pair, action: actions[item.kind], isInTheWay, below: [] };
    steps.push(step);
    if (item.kind !== "directory") return;
    const fill = async () => {
      if (steps === this.#plan.steps) await this.#readAhead(step);
      await this.#fill(step);
    };
    await this.#tasks.share(() => this.#attempt(fill));
  }

  /** The destination may be much larger, so it is read only where the source has a directory too. */
  async #readAhead({ source, destination, action }: Step): Promise<void> {
    const { from, to } = this.#direction;
    const isInSource = async (below: string) => {
      const look = async () => from.look(below.split("/").reduce(from.join, source), false);
      return (await look().catch(() => undefined))?.kind === "directory";
    };
    await from.readAhead?.(source);
    if (action === "enter") await to.readAhead?.(destination, isInSource);
  }

  async #fill(step: Step): Promise<void> {
    const { from, to } = this.#direction;
    const items = await from.list(step.source);
    const others = step.action === "enter" ? await to.list(step.destination) : [];
    const partners = await this.#match(step, items, others);
    if (this.#rules.delete) this.#addRemovals(step, others, new Set(partners.values()));
    const keys = new Set<string>();
    for (const item of items) {
      await this.#attempt(async () => {
        const existing = partners.get(item);
        const source = from.join(step.source, item.name);
        const destination = to.join(step.destination, existing?.name ?? item.name);
        const key = keyOf(existing?.name ?? item.name);
        if (keys.has(key))
          throw refusal("EEXIST", "its name is another's, spelt differently", source);
        keys.add(key);
        if (this.#rules.delete && key !== keyOf(item.name)) {
          const respelt = to.join(step.destination, item.name);
          this.#plan.respellings.push({ path: destination, to: respelt });
        }
        await this.#add({ source, destination, item, existing }, step.below);
      });
    }
  }

  /**
   * Pairs names as the destination does: whatever their Unicode form, and on a disk that ignores
   * case, whatever their case. The same spelling goes first.
   */
  async #match({ destination }: Step, items: Item[], others: Item[]): Promise<Map<Item, Item>> {
    const { to } = this.#direction;
    const by = (key: (name: string) => string) => new Map(others.map((it) => [key(it.name), it]));
    const [byName, byKey, byFold] = [by(String), by(keyOf), by(fold)];
    const partners = new Map<Item, Item>();
    for (const item of items) {
      const same = byName.get(item.name) ?? byKey.get(keyOf(item.name));
      const partner = same ?? byFold.get(fold(item.name));
      if (!partner) continue;
      // Only a disk that ignores case finds a name that it has not listed.
      if (same || (await to.look(to.join(destination, item.name), false))) {
        partners.set(item, partner);
      }
    }
    return partners;
  }

  #addRemovals({ destination }: Step, others: Item[], matched: Set<Item>): void {
    const { to } = this.#direction;
    for (const { name, kind, fault } of others.filter((other) => !matched.has(other))) {
      const isDirectory = kind === "directory";
      if (fault) this.#output.fail(fault);
      else this.#plan.extras.push({ path: to.join(destination, name), isDirectory });
    }
  }

  async #isUnchanged({ item, existing, source, destination }: Pair): Promise<boolean> {
    const { from, to } = this.#direction;
    if (!this.#rules.onlyChanged || item.kind !== existing?.kind) return false;
    if (item.kind === "symlink") {
      return (await from.readlink(source)) === (await to.readlink(destination));
    }
    return (
      item.kind === "file" &&
      item.size === existing.size &&
      Math.abs(item.mtime - existing.mtime) < TIME_SLACK_MS &&
      (process.platform === "win32" || ((item.mode ^ existing.mode) & OWNER_EXECUTES) === 0)
    );
  }

  /** A symlink at the destination is replaced or refused, and never followed. */
  #isInTheWay({ item, existing, destination }: Pair): boolean {
    if (!existing) return false;
    if (existing.kind === item.kind) return item.kind === "symlink";
    const kinds = [item.kind, existing.kind];
    if (this.#rules.delete || (kinds.includes("file") && kinds.includes("symlink"))) return true;
    const found = existing.kind === "special" ? "special file" : existing.kind;
    throw refusal("EEXIST", `a ${item.kind} does not replace a ${found}`, destination);
  }
}

function fold(name: string): string {
  return keyOf(name).toUpperCase().toLowerCase();
}

function refusal(code: ErrorCode, why: string, path: string): FsError {
  return new FsError(code, why, { syscall: "copy", path });
}
