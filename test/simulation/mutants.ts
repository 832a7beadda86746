/** Rules to break on purpose, to show that the simulation notices. Each edits a module as it loads. */
export const MUTANTS = {
  "no-receipts": {
    file: "durable-objects/common/receipts.ts",
    rule: "if (last?.seq === ticket.seq) return",
    broken: "if (false) return",
    symptom: /not linearizable/,
  },
  "listing-does-not-wait": {
    file: "durable-objects/shard/resolver.ts",
    rule: 'this.await([keys], "listing");',
    broken: "",
    symptom: /not linearizable/,
  },
  "no-pruning": {
    file: "durable-objects/shard/skeleton.ts",
    rule: "if (this.#store.owns(at.slot) || this.hasChildren(at.ino)) return;",
    broken: "return;",
    symptom: /skeleton .* is not exact/,
  },
  "no-coverage-check": {
    file: "durable-objects/coordinator/attempt.ts",
    rule: 'plan.slots === "all" ? map.shards()',
    broken: 'plan.slots === "all" ? [...this.#enlisted]',
    symptom: /not linearizable|skeleton|timed out/,
  },
  "no-grace-period": {
    file: "durable-objects/shard/garbage.ts",
    rule: "Math.max(this.#store.tuning.graceMs, atLeastMs)",
    broken: "atLeastMs",
    symptom: /not linearizable|bucket does not hold/,
  },
  "late-prepare-accepted": {
    file: "durable-objects/shard/participant.ts",
    rule: 'row.intent === null ? "finished"',
    broken: "row.intent === null ? undefined",
    symptom: /timed out|transactions left|not linearizable/,
  },
};

export function mutate(name: string, url: string, source: unknown) {
  const { file, rule, broken } = MUTANTS[name];
  if (!url.endsWith(`/${file}`)) return source;
  if (!String(source).includes(rule)) throw new Error(`${file} no longer holds: ${rule}`);
  return String(source).replace(rule, broken);
}
