/**
 * Random paths that cannot leave their root, whatever the tree has become. The calls include
 * `rm -r` on the real filesystem, so this has to hold by construction:
 *
 * 1. A `..` comes only straight after a name.
 * 2. A symlink's target has a name after its last `..`, and starts at the link or at the root.
 *
 * By 2, every name leads to somewhere strictly below the root, even if it is a symlink and wherever
 * that has been moved or copied. So by 1, a `..` leads at most to the root.
 */
import { times } from "../../support/data.ts";
import type { Random } from "../../support/random.ts";

const NAMES = ["a", "b", "c", ".d"];
const NAME = String.raw`\.?[a-z]+`;
const HOP = String.raw`(?:${NAME}/\.\.|${NAME}|\.)/+`;
const BELOW_ROOT = new RegExp(String.raw`^(?:${HOP})*${NAME}(?:/|/\.)?$`);
const UP_TO_ROOT = new RegExp(String.raw`^(?:${HOP})*${NAME}(?:/|/\.|/\.\.)?$`);

export class Paths {
  /** What is in the tree now, relative to the root. Most paths start from one of these. */
  existing: { path: string; isDirectory: boolean }[] = [];
  readonly root: string;
  readonly #random: Random;

  constructor(root: string, random: Random) {
    this.root = root;
    this.#random = random;
  }

  /** Likely to exist, or likely to be free, but in any spelling. */
  any(likely: Likely = "taken"): string {
    const ending = this.#random.chance(0.15) ? this.#random.pick(["/", "/", "/.", "/.."]) : "";
    return `${this.root}/${checked(this.#respell(this.#names(likely)) + ending, UP_TO_ROOT)}`;
  }

  /** Names only. */
  plain(likely: Likely = "taken"): string {
    return `${this.root}/${checked(this.#names(likely).join("/"), BELOW_ROOT)}`;
  }

  target(): string {
    const { chance, pick } = this.#random;
    const names = chance(0.6) ? this.#names("taken") : [pick(NAMES)];
    const ending = chance(0.1) ? pick(["/", "/."]) : "";
    const relative = checked(this.#respell(names) + ending, BELOW_ROOT);
    return chance(0.5) ? `${this.root}/${relative}` : relative;
  }

  #names(likely: Likely): string[] {
    const { below, chance, pick } = this.#random;
    const fresh = (count: number) => times(count, () => pick(NAMES));
    if (chance(0.1)) return fresh(1 + below(3));
    const fitting = this.existing.filter(({ isDirectory }) =>
      likely === "taken" || chance(0.15) ? true : isDirectory === (likely !== "file"),
    );
    const isAtTop = fitting.length === 0 || (likely === "free" && chance(0.3));
    if (isAtTop) return fresh(1);
    const names = pick(fitting).path.split("/");
    return likely === "free" || chance(0.15) ? [...names, ...fresh(1)] : names;
  }

  #respell(names: string[]): string {
    const { chance, pick } = this.#random;
    const detour = () => pick(["./", ".//", `${pick(NAMES)}/../`]);
    return names.map((name) => (chance(0.08) ? detour() + name : name)).join("/");
  }
}

type Likely = "taken" | "free" | "file" | "directory";

function checked(path: string, grammar: RegExp): string {
  if (!grammar.test(path)) throw new Error(`${path} might lead out of the temporary directory`);
  return path;
}
