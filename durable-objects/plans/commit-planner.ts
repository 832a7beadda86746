import { childSlot, ROOT_SLOT } from "../../protocol/format/slots.ts";
import type { Bytes } from "../../protocol/model/bytes.ts";
import { FsError } from "../../protocol/model/errors.ts";
import { formatPath } from "../../protocol/model/path.ts";
import type { Scope } from "../../protocol/model/scope.ts";
import type { Arguments } from "../../protocol/wire/operations.ts";
import { conflict } from "../../protocol/wire/transactions.ts";
import { EarlyReply } from "../rpc/early-reply.ts";
import {
  type Arrangement,
  arrange,
  idOf,
  invalid,
  type Names,
  type Placement,
} from "./commit-steps.ts";
import type { Claim } from "./messages.ts";
import {
  type Ancestor,
  type Change,
  naming,
  type Plan,
  planRemove,
  type ResolvedForPlan,
} from "./namespace.ts";

/** Where a placement's name will be. */
type Spot = Pick<ResolvedForPlan, "keys" | "chain" | "parent" | "name" | "key">;

/**
 * Turns a transaction's steps into plans. All that moves is parked, all that goes is removed, and
 * then the new tree is put together from the top down.
 */
export class CommitPlanner {
  /** The paths of the old tree whose sites `plan` needs. */
  readonly claims: Claim["paths"];
  readonly newDirectories: number;
  readonly #arrangement: Arrangement;
  readonly #holder: string | undefined;
  readonly #scope: Scope;
  readonly #sites = new Map<string, ResolvedForPlan>();
  /** For each directory that is made or moved: the way from the root down to and including it. */
  readonly #chains = new Map<Placement, Ancestor[]>();

  constructor({ steps, reads, holder }: Arguments<"commit">, data: Bytes, scope: Scope) {
    this.#arrangement = arrange(steps, data);
    this.#holder = holder;
    this.#scope = scope;
    const { removals, placements } = this.#arrangement;
    this.newDirectories = placements.filter(({ step }) => step.kind === "mkdir").length;

    const slots = new Map(reads.map(({ at, slot }) => [at, slot]));
    const claims = new Map<string, Claim["paths"][number]>();
    const claim = ({ names, keys }: Names, wantsCargo: boolean) => {
      const at = formatPath({ names, ending: "name" });
      claims.set(idOf(keys), { at, slot: slots.get(at) ?? ROOT_SLOT, wantsCargo });
    };
    for (const path of removals) claim(path, false);
    for (const { origin } of placements) if (origin) claim(origin, false);
    for (const { from } of placements) if (from) claim(from, true);
    this.claims = [...claims.values()];
  }

  /** Each plan concerns only the shards that it names. Each of those takes its share in this order. */
  plan(sites: readonly ResolvedForPlan[], newInos: readonly number[]): Plan[] {
    for (const site of sites) this.#sites.set(idOf(site.keys), site);
    const { removals, placements } = this.#arrangement;
    const inos = newInos.values();
    const holder = this.#holder;
    const slots = sites.map(({ parent }) => parent.slot);
    return [
      ...placements.flatMap(({ from }) => (from ? [this.#park(from)] : [])),
      ...removals.map((path) => planRemove(this.#taken(path).site)),
      ...placements.flatMap((placement) => this.#place(placement, inos)),
      ...(holder ? [{ changes: [{ kind: "unlock", holder } as const], paths: [], slots }] : []),
    ];
  }

  #park(from: Names): Plan {
    const { site, entry } = this.#taken(from);
    return {
      changes: [naming(site, true), { kind: "park", ino: entry.ino, from: site.parent }],
      paths: [site.keys],
      slots: entry.kind === "directory" ? "all" : [site.parent.slot],
    };
  }

  #place(placement: Placement, inos: Iterator<number>): Plan[] {
    const { step, from, origin } = placement;
    const spot = this.#spotOf(placement);
    const { keys, chain, parent, name, key } = spot;
    if (step.kind === "edit") return this.#revise(placement, spot, this.#taken(origin).entry);
    if (origin && this.#siteAt(origin).entry && !this.#arrangement.vacated.has(idOf(origin.keys))) {
      throw conflict(`/${idOf(origin.keys)}`);
    }
    const named = (slots: Plan["slots"], ...changes: Change[]): Plan => ({
      changes: [naming(spot, false), ...changes],
      paths: [keys],
      slots,
    });
    if (step.kind === "create") return [named([parent.slot]), ...this.#revise(placement, spot)];
    if (step.kind === "mkdir") {
      const added = { id: inos.next().value as number, key, slot: childSlot(parent.slot, key) };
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

    const { site, entry } = this.#taken(from);
    const { ino } = entry;
    const move: Change = { kind: "moveEntry", ino, from: site.parent, to: parent, name, key };
    if (entry.kind !== "directory") {
      return [
        named([site.parent.slot, parent.slot], move),
        ...this.#revise(placement, spot, entry),
      ];
    }
    this.#chains.set(placement, [...chain, { id: ino, key, slot: entry.slot, ttl: entry.ttl }]);
    return [named("all", move, { kind: "moveDirectory", id: ino, chain, key })];
  }

  #revise(
    { step, edits }: Placement,
    { parent, keys, name }: Spot,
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

  #spotOf({ to, anchor, origin }: Placement): Spot {
    const above = anchor ? this.#chains.get(anchor) : [];
    if (!above) throw conflict(`/${idOf(anchor?.from?.keys ?? [])}`, "is no directory");
    const site = origin && this.#siteAt(origin);
    const chain = [...above, ...(site?.chain.slice(anchor?.from?.keys.length ?? 0) ?? [])];
    const parent = chain.at(-1) ?? site?.parent;
    const [name, key] = [to.names.at(-1), to.keys.at(-1)];
    if (!parent || !name || !key) throw invalid("a step has no place");
    return { keys: to.keys, chain, parent, name, key };
  }

  #siteAt({ keys }: Names): ResolvedForPlan {
    const site = this.#sites.get(idOf(keys));
    if (!site) throw new Error(`/${idOf(keys)} was not claimed`);
    return site;
  }

  #taken(path: Names | undefined) {
    const site = path && this.#siteAt(path);
    if (!site?.entry) throw conflict(`/${idOf(path?.keys ?? [])}`);
    return { site, entry: site.entry };
  }
}

/** A step's directory was there when its transaction looked, so this is a conflict. */
export function whenUnclaimable(thrown: unknown): unknown {
  const reply = thrown instanceof EarlyReply ? thrown.reply : undefined;
  const { code } = Object(reply ?? thrown);
  const isGone = reply?.kind === "symlink" || code === "ENOENT" || code === "ENOTDIR";
  return isGone ? new FsError("ECONFLICT", "a directory that it changes has gone") : thrown;
}
