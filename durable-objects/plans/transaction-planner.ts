import { childSlot, ROOT_SLOT } from "../../protocol/format/slots.ts";
import { FsError } from "../../protocol/model/errors.ts";
import { invariant } from "../../protocol/model/invariant.ts";
import { formatPath } from "../../protocol/model/path.ts";
import type { Scope } from "../../protocol/model/scope.ts";
import type { Arguments } from "../../protocol/wire/operations.ts";
import { conflict, type Read } from "../../protocol/wire/transactions.ts";
import { EarlyReply } from "../rpc/early-reply.ts";
import type { Ancestor, Change, Plan, ResolvedForPlan } from "./changes.ts";
import { nameChange, planRemove } from "./namespace.ts";
import type { Claims, PathToClaim, Planner, PlannerInput, Round } from "./planner.ts";
import {
  type Arrangement,
  arrange,
  idOf,
  invalid,
  type Names,
  type Placement,
} from "./transaction-steps.ts";

/** Where a placement's name will be in the new tree. */
type Destination = Pick<ResolvedForPlan, "keys" | "chain" | "parent" | "name" | "key">;

/**
 * Turns the steps of a user's transaction into plans. First all that moves is parked, which frees
 * its name. Then all that goes is removed, and the new tree is put together from the top down.
 */
export class TransactionPlanner implements Planner {
  readonly rounds: Round[];
  readonly newInos: number;
  readonly holder: string | undefined;
  readonly reads: Read[];
  readonly #arrangement: Arrangement;
  readonly #scope: Scope;
  /** The claimed paths of the old tree, by `idOf`. */
  readonly #resolved = new Map<string, ResolvedForPlan>();
  /** For each directory that is made or moved: the way from the root down to and including it. */
  readonly #chains = new Map<Placement, Ancestor[]>();

  constructor({ steps, reads, holder }: Arguments<"commit">, { data, scope }: PlannerInput) {
    this.#arrangement = arrange(steps, data);
    this.holder = holder;
    this.reads = reads;
    this.#scope = scope;
    const { removals, placements } = this.#arrangement;
    this.newInos = placements.filter(({ step }) => step.kind === "mkdir").length;

    const slots = new Map(reads.map(({ at, slot }) => [at, slot]));
    const claims = new Map<string, PathToClaim>();
    const claim = ({ names, keys }: Names, wantsCargo: boolean) => {
      const at = formatPath({ names, ending: "name" });
      claims.set(idOf(keys), { at, slot: slots.get(at) ?? ROOT_SLOT, wantsCargo });
    };
    for (const path of removals) claim(path, false);
    for (const { origin } of placements) if (origin) claim(origin, false);
    for (const { from } of placements) if (from) claim(from, true);
    this.rounds = [{ paths: [...claims.values()], explain: asConflict }];
  }

  plan({ paths, newInos }: Claims): Plan[] {
    for (const path of paths) this.#resolved.set(idOf(path.keys), path);
    const { removals, placements } = this.#arrangement;
    const inos = newInos.values();
    const { holder } = this;
    const slots = paths.map(({ parent }) => parent.slot);
    return [
      ...placements.flatMap(({ from }) => (from ? [this.#park(from)] : [])),
      ...removals.map((path) => planRemove(this.#occupied(path).resolved)),
      ...placements.flatMap((placement) => this.#place(placement, inos)),
      ...(holder ? [{ changes: [{ kind: "unlock", holder } as const], paths: [], slots }] : []),
    ];
  }

  #park(from: Names): Plan {
    const { resolved, entry } = this.#occupied(from);
    return {
      changes: [
        nameChange(resolved, true),
        { kind: "park", ino: entry.ino, from: resolved.parent },
      ],
      paths: [resolved.keys],
      slots: entry.kind === "directory" ? "all" : [resolved.parent.slot],
    };
  }

  #place(placement: Placement, inos: Iterator<number>): Plan[] {
    const { step, from, origin } = placement;
    const destination = this.#destinationOf(placement);
    const { keys, chain, parent, name, key } = destination;
    if (step.kind === "edit")
      return this.#revise(placement, destination, this.#occupied(origin).entry);
    if (
      origin &&
      this.#resolvedAt(origin).entry &&
      !this.#arrangement.vacated.has(idOf(origin.keys))
    ) {
      throw conflict(`/${idOf(origin.keys)}`);
    }
    const named = (slots: Plan["slots"], ...changes: Change[]): Plan => ({
      changes: [nameChange(destination, false), ...changes],
      paths: [keys],
      slots,
    });
    if (step.kind === "create")
      return [named([parent.slot]), ...this.#revise(placement, destination)];
    if (step.kind === "mkdir") {
      const id: number | undefined = inos.next().value;
      invariant(id !== undefined, "each new directory has an inode number");
      const added = { id, key, slot: childSlot(parent.slot, key) };
      this.#chains.set(placement, [...chain, added]);
      const { mode } = step;
      return [
        named([parent.slot, added.slot], {
          kind: "addDirectory",
          chain,
          parent,
          added,
          name,
          mode,
        }),
      ];
    }

    const { resolved, entry } = this.#occupied(from);
    const { ino } = entry;
    const move: Change = { kind: "moveEntry", ino, from: resolved.parent, to: parent, name, key };
    if (entry.kind !== "directory") {
      return [
        named([resolved.parent.slot, parent.slot], move),
        ...this.#revise(placement, destination, entry),
      ];
    }
    this.#chains.set(placement, [...chain, { id: ino, key, slot: entry.slot, ttl: entry.ttl }]);
    return [named("all", move, { kind: "moveDirectory", id: ino, chain, key })];
  }

  #revise(
    { step, edits }: Placement,
    { parent, keys, name }: Destination,
    entry?: ResolvedForPlan["entry"],
  ): Plan[] {
    const revision = "revision" in step && step.revision;
    if (!revision) return [];
    const target = step.kind === "create" ? step.target : undefined;
    const kind = entry?.kind ?? (target === undefined ? "file" : "symlink");
    if (kind === "directory" || (kind === "symlink" && edits.length > 0)) {
      throw conflict(`/${idOf(keys)}`, "is no file");
    }
    const owner = this.#scope.token?.id;
    const part = (slot: number, change: Change): Plan => ({
      changes: [change],
      paths: [],
      edited: [keys],
      slots: [slot],
    });
    const uploads = revision.edits.flatMap((edit) => {
      if (edit.kind !== "upload") return [];
      const { blob, slot, length: size } = edit;
      return [part(slot, { kind: "takeUpload", blob, slot, size, owner })];
    });
    const file = { parent, keys, name, ino: entry?.ino, target };
    return [...uploads, part(parent.slot, { ...revision, ...file, kind: "putFile", edits })];
  }

  #destinationOf({ to, anchor, origin }: Placement): Destination {
    const above = anchor ? this.#chains.get(anchor) : [];
    if (!above) throw conflict(`/${idOf(anchor?.from?.keys ?? [])}`, "is no directory");
    const resolved = origin && this.#resolvedAt(origin);
    const chain = [...above, ...(resolved?.chain.slice(anchor?.from?.keys.length ?? 0) ?? [])];
    const parent = chain.at(-1) ?? resolved?.parent;
    const [name, key] = [to.names.at(-1), to.keys.at(-1)];
    if (!parent || !name || !key) throw invalid("a step has no place");
    return { keys: to.keys, chain, parent, name, key };
  }

  #resolvedAt({ keys }: Names): ResolvedForPlan {
    const resolved = this.#resolved.get(idOf(keys));
    invariant(resolved, "every path that a plan needs was claimed");
    return resolved;
  }

  #occupied(path: Names | undefined) {
    const resolved = path && this.#resolvedAt(path);
    if (!resolved?.entry) throw conflict(`/${idOf(path?.keys ?? [])}`);
    return { resolved, entry: resolved.entry };
  }
}

/**
 * A step's directory was there when its transaction looked, so failing to find it is a conflict.
 */
function asConflict(thrown: unknown): unknown {
  const reply = thrown instanceof EarlyReply ? thrown.reply : undefined;
  const { code } = Object(reply ?? thrown);
  const isGone = reply?.kind === "symlink" || code === "ENOENT" || code === "ENOTDIR";
  return isGone ? new FsError("ECONFLICT", "a directory that it changes has gone") : thrown;
}
