/**
 * Turns an overlay into the steps of a commit. The steps are the net effect: they depend on how the
 * overlay differs from what was observed, and not on the calls that led there.
 */
import { childOf, pathOf } from "../../protocol/model/absolute-paths.ts";
import { type Bytes, concatBytes } from "../../protocol/model/bytes.ts";
import { invariant } from "../../protocol/model/invariant.ts";
import type { Result } from "../../protocol/wire/operations.ts";
import type { Edit, Revision, Step } from "../../protocol/wire/transactions.ts";
import type { Draft } from "./draft.ts";
import type { Node } from "./node.ts";

export interface NetEffect {
  steps: Step[];
  data: Bytes;
  /** The uploads that end up in files. */
  blobs: Set<string>;
  /** The slots of the existing directories in which something changes. */
  slots: Set<number>;
}

export function netEffectOf(root: Node, uploads: ReadonlyMap<string, Result<"stageUpload">>) {
  const parts: Bytes[] = [];
  const effect: Omit<NetEffect, "data"> = { steps: [], blobs: new Set(), slots: new Set() };

  function toEdit(edit: Draft["edits"][number]): Edit {
    if (typeof edit === "number") return { kind: "truncate", size: edit };
    const { offset, length, data, blob } = edit;
    if (data) {
      parts.push(data);
      return { kind: "write", offset, length };
    }
    effect.blobs.add(blob.id);
    const slot = uploads.get(blob.id)?.slot;
    invariant(slot !== undefined, "a transaction writes only the uploads that it has begun");
    return { kind: "upload", offset, length, blob: blob.id, slot };
  }

  function stepFor(node: Node, to: string, isPlaced: boolean): Step | undefined {
    const { kind, origin, draft, stat, target } = node;
    const revision: Revision | undefined = draft && {
      ...draft.attributes,
      edits: draft.edits.map(toEdit),
    };
    if (!isPlaced) return revision && { kind: "edit", to, revision };
    if (origin) return { kind: "move", from: pathOf(origin), to, revision };
    invariant(stat, "a node that the transaction has made has attributes");
    if (kind === "directory") return { kind: "mkdir", to, mode: stat.mode };
    return { kind: "create", to, target, revision: revision ?? { edits: [] } };
  }

  const pending: [Node, string][] = [[root, "/"]];
  for (const [directory, path] of pending) {
    const before = effect.steps.length;
    for (const key of directory.changed?.keys() ?? []) {
      const old = directory.found?.get(key);
      if (old?.origin && !old.isAttached)
        effect.steps.push({ kind: "remove", from: pathOf(old.origin) });
    }
    for (const [key, node] of directory.children()) {
      const to = childOf(path, node.name);
      const step = stepFor(node, to, directory.changed?.has(key) ?? false);
      if (step) effect.steps.push(step);
      if (node.kind === "directory") pending.push([node, to]);
    }
    if (directory.origin && effect.steps.length > before) effect.slots.add(directory.slot);
  }
  return { ...effect, data: concatBytes(parts) } satisfies NetEffect;
}
