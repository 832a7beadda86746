/** Compares two trees, and changes nothing. */
import { type ErrorCode, FsError } from "../../../protocol/errors.ts";
import { keyOf } from "../../../protocol/path.ts";
import { Crew } from "../../crew.ts";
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
  /** For a directory: its entries, and what must go before they are made. */
  below: Step[];
  namesakes: Removal[];
};

export interface Removal {
  path: string;
  isDirectory: boolean;
}

export interface Plan {
  steps: Step[];
  /** What the source lacks. It may have moved there, so it goes last. */
  extras: Removal[];
  unchanged: number;
}

const DIRECTORIES_AT_ONCE = 32;
const OWNER_EXECUTES = 0o100;
/** Setting a time on a disk may round it. */
const TIME_SLACK_MS = 1;

export class Planner {
  readonly #plan: Plan = { steps: [], extras: [], unchanged: 0 };
  readonly #direction: Direction;
  readonly #rules: Rules;
  readonly #output: Output;
  readonly #crew = new Crew(DIRECTORIES_AT_ONCE, undefined);

  constructor(direction: Direction, rules: Rules, output: Output) {
    this.#direction = direction;
    this.#rules = rules;
    this.#output = output;
  }

  /** What cannot be copied is reported, and left out. */
  async plan(pairs: Pair[]): Promise<Plan> {
    const { steps } = this.#plan;
    await this.#crew.finish(async () => {
      for (const pair of pairs) await this.#output.attempt(() => this.#add(pair, steps));
    });
    return this.#plan;
  }

  async #add(pair: Pair, steps: Step[]): Promise<void> {
    const { item, existing, source } = pair;
    const fault = item.fault ?? existing?.fault;
    if (fault) throw fault;
    if (item.kind === "special") throw refusal("ENOTSUP", "it is not a regular file", source);
    if (await this.#isUnchanged(pair)) return void this.#plan.unchanged++;

    const isInTheWay = this.#isInTheWay(pair);
    const exists = existing?.kind === "directory";
    const actions = {
      file: "copy",
      symlink: "link",
      directory: exists ? "enter" : "mkdir",
    } as const;
    const step: Step = {
      ...pair,
      action: actions[item.kind],
      isInTheWay,
      below: [],
      namesakes: [],
    };
    steps.push(step);
    if (item.kind !== "directory") return;
    await this.#crew.share(async () => void (await this.#output.attempt(() => this.#fill(step))));
  }

  async #fill(step: Step): Promise<void> {
    const { from, to } = this.#direction;
    const items = await from.list(step.source);
    const others = step.action === "enter" ? await to.list(step.destination) : [];
    const { partners, extras } = match(items, others);
    if (this.#rules.delete) this.#addRemovals(step, items, extras);
    const keys = new Set<string>();
    for (const item of items) {
      await this.#output.attempt(async () => {
        const existing = partners.get(item);
        const source = from.join(step.source, item.name);
        const destination = to.join(step.destination, existing?.name ?? item.name);
        const key = keyOf(item.name);
        if (keys.has(key))
          throw refusal("EEXIST", "its name is another's, spelt differently", source);
        keys.add(key);
        await this.#add({ source, destination, item, existing }, step.below);
      });
    }
  }

  #addRemovals(step: Step, items: Item[], extras: Item[]): void {
    const { to } = this.#direction;
    // On a disk that ignores case, removing `a` after writing `A` would remove the new file.
    const folded = new Set(items.map(({ name }) => fold(name)));
    for (const { name, kind, fault } of extras) {
      const removals = folded.has(fold(name)) ? step.namesakes : this.#plan.extras;
      if (fault) this.#output.fail(fault);
      else
        removals.push({ path: to.join(step.destination, name), isDirectory: kind === "directory" });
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

/** Pairs names as a volume does, whatever their Unicode form. The same spelling goes first. */
function match(items: Item[], others: Item[]) {
  const byName = new Map(others.map((other) => [other.name, other]));
  const byKey = new Map(others.map((other) => [keyOf(other.name), other]));
  const partners = new Map(
    items.map((item) => [item, byName.get(item.name) ?? byKey.get(keyOf(item.name))]),
  );
  const matched = new Set(partners.values());
  return { partners, extras: others.filter((other) => !matched.has(other)) };
}

function fold(name: string): string {
  return keyOf(name).toUpperCase().toLowerCase();
}

function refusal(code: ErrorCode, why: string, path: string): FsError {
  return new FsError(code, why, { syscall: "copy", path });
}
