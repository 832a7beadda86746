/**
 * Hints are the slots of the directories that replies have named. A slot follows from the parent's
 * unless the directory has been moved, so one hint corrects the guess for everything below it. A
 * hint may be stale, since it only picks which shard is asked first.
 */
import { childSlot, ROOT_SLOT } from "../../protocol/format/slots.ts";

const MAX_NODES = 20_000;

interface Node {
  slot: number;
  children?: Map<string, Node> | undefined;
}

export class Hints {
  readonly #root: Node = { slot: ROOT_SLOT };
  #made = 0;

  /** The likely slot of the directory at the first `depth` keys. */
  slotOf(keys: readonly string[], depth: number): number {
    let node: Node | undefined = this.#root;
    let slot = ROOT_SLOT;
    for (let level = 0; level < depth; level++) {
      const key = keys[level] as string;
      node = node?.children?.get(key);
      slot = node?.slot ?? childSlot(slot, key);
    }
    return slot;
  }

  isDirectory(keys: readonly string[]): boolean {
    return this.#find(keys, keys.length) !== undefined;
  }

  learn(keys: readonly string[], depth: number, slot: number): void {
    if (depth === 0) return;
    if (this.#made > MAX_NODES) this.clear();
    let node = this.#root;
    for (const key of keys.slice(0, depth)) {
      node.children ??= new Map();
      let child = node.children.get(key);
      if (!child) {
        child = { slot: childSlot(node.slot, key) };
        node.children.set(key, child);
        this.#made++;
      }
      node = child;
    }
    // Another directory has this name now, so the hints below it are no longer true.
    if (node.slot !== slot) node.children = undefined;
    node.slot = slot;
  }

  forget(keys: readonly string[]): void {
    this.#find(keys, keys.length - 1)?.children?.delete(keys.at(-1) ?? "");
  }

  clear(): void {
    this.#root.children = undefined;
    this.#made = 0;
  }

  #find(keys: readonly string[], depth: number): Node | undefined {
    let node: Node | undefined = this.#root;
    for (let level = 0; node && level < depth; level++) {
      node = node.children?.get(keys[level] as string);
    }
    return node;
  }
}
