import * as linux from "node:fs/promises";
import { isDeepStrictEqual } from "node:util";
import { expect } from "vitest";
import { codeOf, seeded } from "../../support/data.ts";
import { DIFFERENCES, type Event } from "./differences.ts";
import { Paths } from "./paths.ts";
import { describeStep, perform, type Side, type Step, stepMaker } from "./steps.ts";
import { type Fs, imitate, snapshot, type Tree } from "./trees.ts";

const STEPS = 100;
/** After these, a known difference may have left the trees apart. */
const MAY_DIVERGE = ["cp", "copyFile", "rm"];

/** One seed's calls, on Linux and on durafs. `root` is the same empty directory in both. */
export class Trial {
  readonly #linux: Side = { fs: linux, handles: [] };
  readonly #durafs: Side;
  readonly #root: string;
  readonly #log: string[] = [];

  constructor(durafs: Fs, root: string) {
    this.#durafs = { fs: durafs, handles: [] };
    this.#root = root;
  }

  async run(seed: number): Promise<void> {
    const random = seeded(seed);
    const paths = new Paths(this.#root, random);
    const nextStep = stepMaker(random, paths);
    try {
      for (let count = 0; count < STEPS; count++) {
        await this.#dropStaleHandles();
        paths.existing = await this.#survey();
        await this.#take(nextStep(this.#linux.handles.length));
      }
      await this.#compareTrees();
    } catch (error) {
      const steps = this.#log.join("\n").replaceAll(this.#root, "");
      (error as Error).message += `\n\nLINUX_SEEDS=${seed} repeats these steps:\n${steps}`;
      throw error;
    } finally {
      await this.#closeHandles();
    }
  }

  async #take(step: Step): Promise<void> {
    const mayDiverge = MAY_DIVERGE.includes(step.method);
    const treeOf = async ({ fs }: Side): Promise<Tree> =>
      mayDiverge ? snapshot(fs, this.#root) : {};
    const before = mayDiverge ? await this.#compareTrees() : {};
    // Node's cp makes a new file where durafs keeps the old one, and its handles.
    if (step.method === "cp") await this.#closeHandles();
    const event: Event = {
      ...step,
      linux: await perform(this.#linux, step),
      durafs: await perform(this.#durafs, step),
      trees: { before, linux: await treeOf(this.#linux), durafs: await treeOf(this.#durafs) },
    };
    this.#log.push(`${describeStep(step)} -> ${event.linux.code ?? "ok"}`);
    if (step.method === "close") this.#forget(step.handle ?? 0);

    const { trees } = event;
    if (!(await isExplained(event))) {
      const [ours, theirs] = [event.durafs, event.linux].map(({ value, code }) => ({
        value,
        code,
      }));
      expect(ours, "the last step's outcome").toEqual(theirs);
      expect(trees.durafs, "the trees").toEqual(trees.linux);
      return;
    }
    // No known difference excuses a loss.
    if (step.method === "cp") {
      const lost = Object.keys(before).filter((path) => !trees.durafs[path]);
      expect(lost, "what cp removed").toEqual([]);
    } else if (event.durafs.code) {
      expect(trees.durafs, "the tree after a failed call").toEqual(before);
    }
    if (isDeepStrictEqual(trees.durafs, trees.linux)) return;
    await this.#closeHandles();
    await imitate(this.#durafs.fs, this.#root);
    this.#log.push("(Linux's tree is made the same as durafs's)");
  }

  async #compareTrees() {
    const tree = await snapshot(linux, this.#root);
    expect(await snapshot(this.#durafs.fs, this.#root), "the trees").toEqual(tree);
    return tree;
  }

  async #survey() {
    const entries = await linux.readdir(this.#root, { recursive: true, withFileTypes: true });
    const found = entries.map((entry) => ({
      path: `${entry.parentPath}/${entry.name}`.slice(this.#root.length + 1),
      isDirectory: entry.isDirectory(),
    }));
    return found.sort((a, b) => (a.path < b.path ? -1 : 1));
  }

  async #dropStaleHandles(): Promise<void> {
    for (const [index, handle] of [...this.#linux.handles.entries()].reverse()) {
      if ((await handle.stat()).nlink > 0) continue;
      expect(await codeOf(this.#durafs.handles[index].stat()), "a stale handle").toBe("ESTALE");
      await handle.close();
      this.#forget(index);
    }
  }

  #forget(index: number): void {
    for (const { handles } of [this.#linux, this.#durafs]) handles.splice(index, 1);
  }

  async #closeHandles(): Promise<void> {
    const handles = [this.#linux, this.#durafs].flatMap((side) => side.handles.splice(0));
    await Promise.all(handles.map((handle) => handle.close()));
  }
}

async function isExplained(event: Event): Promise<boolean> {
  for (const { methods, explains } of DIFFERENCES) {
    if (methods?.includes(event.method) && (await explains?.(event))) return true;
  }
  return false;
}
