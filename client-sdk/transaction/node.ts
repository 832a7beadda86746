/**
 * A node is a file, directory or symlink in a transaction's overlay. A field is `undefined` until
 * it has been observed. A directory keeps the names that it has on the server apart from those that
 * the transaction has changed.
 */
import type { Extent } from "../../protocol/format/extents.ts";
import { childSlot, ROOT_SLOT } from "../../protocol/format/slots.ts";
import type { Bytes } from "../../protocol/model/bytes.ts";
import { invariant } from "../../protocol/model/invariant.ts";
import { keyOf } from "../../protocol/model/path.ts";
import type { Kind } from "../../protocol/model/rules.ts";
import type { Stat } from "../../protocol/wire/results.ts";
import type { Draft } from "./draft.ts";

/** A directory's entries by key. `null` means that the name is known to be free. */
type Children = Map<string, Node | null>;

export class Node {
  readonly kind: Kind;
  /** Its path on the server. A node that the transaction has made has none. */
  readonly origin: readonly string[] | undefined;
  /** The directory that it is in, or that it was last in if it has been removed. */
  parent: Node | undefined;
  name: string;

  stat: Stat | undefined;
  target: string | undefined;
  extents: Extent[] | undefined;
  xattrs: Map<string, Bytes> | undefined;
  draft: Draft | undefined;

  /** A directory's names on the server, by key, and those that the transaction has changed. */
  found: Children | undefined;
  changed: Children | undefined;
  /** Whether `found` is complete. */
  isListed: boolean;
  knownSlot: number | undefined;

  constructor(kind: Kind, parent: Node | undefined, name: string, isNew = false) {
    this.kind = kind;
    this.parent = parent;
    this.name = name;
    this.isListed = isNew;
    if (!isNew) this.origin = parent ? [...originOf(parent), name] : [];
  }

  get etag(): string | undefined {
    return this.stat?.etag;
  }

  /** The directory's slot. It is a guess until something in the directory has been observed. */
  get slot(): number {
    const { knownSlot, parent, name } = this;
    return knownSlot ?? (parent ? childSlot(parent.slot, keyOf(name)) : ROOT_SLOT);
  }

  /** False once it, or a directory above it, has been removed or replaced. */
  get isAttached(): boolean {
    for (let node: Node = this; node.parent; node = node.parent) {
      if (node.parent.child(keyOf(node.name)) !== node) return false;
    }
    return true;
  }

  child(key: string): Node | null | undefined {
    return this.changed?.has(key) ? this.changed.get(key) : this.foundChild(key);
  }

  foundChild(key: string): Node | null | undefined {
    const child = this.found?.get(key);
    return child === undefined && this.isListed ? null : child;
  }

  /** All that is known to be in it now, by key. */
  children(): [string, Node][] {
    const all = [...new Map([...(this.found ?? []), ...(this.changed ?? [])])];
    return all.filter((pair): pair is [string, Node] => pair[1] !== null);
  }

  setChild(key: string, child: Node | null): void {
    this.changed ??= new Map();
    this.changed.set(key, child);
  }
}

/**
 * Only a node that came from the server is ever looked up there, since a new one is fully known.
 */
export function originOf({ origin }: Node): readonly string[] {
  invariant(origin, "a node that is looked up on the server has a path there");
  return origin;
}
