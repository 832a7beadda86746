/** Which paths a change affects, and a map from which all of those can be removed at once. */

import type { Keys } from "./keys.ts";
import { startsWith } from "./path.ts";

/**
 * What a change touches:
 * - `inode`: the bytes or attributes at this path.
 * - `name`: the name, and so all that is below it, and its directory's listing and times.
 */
export type Touch = "inode" | "name";

/** Whether a change to the path `changed` affects what is known of the path `keys`. */
export function touches(changed: Keys, touch: Touch, keys: Keys): boolean {
  if (touch === "inode") return keys.length === changed.length && startsWith(keys, changed);
  return (
    startsWith(keys, changed) || (keys.length === changed.length - 1 && startsWith(changed, keys))
  );
}

interface Node<Value> {
  value?: Value | undefined;
  children?: Map<string, Node<Value>> | undefined;
}

/** Values by path, in a tree that keeps only the paths with values and their ancestors. */
export class PathMap<Value> {
  #root: Node<Value> = {};
  #nodes = 0;

  /** The size of the tree, not counting its root. */
  get nodes(): number {
    return this.#nodes;
  }

  get(keys: Keys): Value | undefined {
    return this.#trail(keys)[keys.length]?.value;
  }

  set(keys: Keys, value: Value): void {
    let node = this.#root;
    for (const key of keys) {
      node.children ??= new Map();
      let child = node.children.get(key);
      if (!child) {
        child = {};
        node.children.set(key, child);
        this.#nodes++;
      }
      node = child;
    }
    node.value = value;
  }

  /** Removes, and gives, the values at the paths that a change touches. */
  take(keys: Keys, touch: Touch): Value[] {
    const trail = this.#trail(keys);
    const [parent, node] = [trail[keys.length - 1], trail[keys.length]];
    const emptied = node ? [node] : [];
    if (touch === "name") {
      for (const { children } of emptied) {
        for (const child of children?.values() ?? []) emptied.push(child);
        this.#nodes -= children?.size ?? 0;
      }
      if (node) node.children = undefined;
      if (parent) emptied.push(parent);
    }
    const values = emptied.flatMap(({ value }) => (value === undefined ? [] : [value]));
    for (const each of emptied) each.value = undefined;

    for (let depth = trail.length - 1; depth > 0; depth--) {
      if (trail[depth]?.value !== undefined || trail[depth]?.children?.size) break;
      trail[depth - 1]?.children?.delete(keys[depth - 1] ?? "");
      this.#nodes--;
    }
    return values;
  }

  /** The nodes from the root towards a path, as far as there are any. */
  #trail(keys: Keys): Node<Value>[] {
    const trail = [this.#root];
    for (const key of keys) {
      const child = trail.at(-1)?.children?.get(key);
      if (!child) break;
      trail.push(child);
    }
    return trail;
  }
}
