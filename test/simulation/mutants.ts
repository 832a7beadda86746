/**
 * Rules to break on purpose, to show that the simulation notices. Each edits a module as it loads.
 * Few seeds show some of them, so their search starts `from` one that did.
 */
export const MUTANTS = {
  "no-receipts": {
    file: "durable-objects/rpc/receipts.ts",
    rule: "if (seq === ticket.seq) return",
    broken: "if (false) return",
    from: 17,
    symptom: /not linearizable/,
  },
  "listing-does-not-wait": {
    file: "durable-objects/shard/namespace/resolver.ts",
    rule: 'this.waitFor([keys], "listing");',
    broken: "",
    from: 100,
    symptom: /not linearizable/,
  },
  "sub-is-not-enforced": {
    file: "durable-objects/rpc/frames.ts",
    rule: "scope = narrow(caller.scope, within);",
    broken: "scope = narrow(caller.scope, { ...within, prefix: [] });",
    symptom: /a sub reached outside/,
  },
  "no-pruning": {
    file: "durable-objects/shard/namespace/directories.ts",
    rule: "if (slots.owns(at.slot) || skeleton.hasChildren(at.ino)) return;",
    broken: "return;",
    symptom: /skeleton .* is not exact/,
  },
  "no-coverage-check": {
    file: "durable-objects/coordinator/attempt.ts",
    rule: "map.learn(vote.range);",
    broken: "",
    from: 61,
    symptom: /skeleton .* is not exact|but not in the directories of shard/,
  },
  "no-grace-period": {
    file: "durable-objects/shard/contents/garbage.ts",
    rule: "Math.max(graceMs, atLeastMs)",
    broken: "atLeastMs",
    from: 11,
    symptom: /not linearizable|bucket does not hold/,
  },
  "late-prepare-accepted": {
    file: "durable-objects/shard/commit/intents.ts",
    rule: "if (last > seq) return { isFinished: true };",
    broken: 'if (typeof state !== "object") return undefined;',
    from: 12,
    symptom: /a call timed out, though the faults had stopped/,
  },
  "agent-is-not-asked": {
    file: "durable-objects/coordinator/delivery.ts",
    rule: 'answer === "commit" ? "commit" : "abort"',
    broken: '"abort"',
    from: 59,
    symptom: /not linearizable|skeleton .* is not exact|has no parent|changed something|lost/,
  },
  "message-outruns-journal": {
    file: "durable-objects/coordinator/outbox.ts",
    rule: "if (this.#queues.size === 0) this.#sendSoon();",
    broken: "return sendAlone();",
    from: 80,
    symptom: /timed out|has intents left/,
  },
  "split-copies-without-the-log": {
    file: "durable-objects/shard/wiring/store.ts",
    rule: "redo.bypassWhile(() => split.isSource);",
    broken: "",
    from: 146,
    symptom: /not linearizable|an append was lost or repeated/,
  },
  "split-misses-changes": {
    file: "durable-objects/shard/scaling/split-log.ts",
    rule: 'UPDATE: "NEW", ',
    broken: "",
    symptom: /skeleton .* is not exact/,
  },
  "split-forgets-receipts": {
    file: "durable-objects/shard/rows/tables.ts",
    rule: 'receipts: { key: "lane", keyType: "text", split: "all",',
    broken: "receipts: {",
    from: 283,
    symptom: /not linearizable|an append was lost or repeated/,
  },
  "split-does-not-drain": {
    file: "durable-objects/shard/scaling/split-source.ts",
    rule: 'locks.check(SPLIT, WHOLE_TREE, "subtree");',
    broken: "",
    // A commit that was open during the split reaches only one half.
    from: 33,
    symptom: /directory \d+ has no parent/,
  },
  "write-does-not-wait": {
    file: "durable-objects/shard/features/leases/subscribers.ts",
    rule: "if (isClear()) return;",
    broken: "return;",
    from: 9,
    symptom: /not linearizable/,
  },
  "vote-keeps-leases": {
    file: "durable-objects/shard/commit/participant.ts",
    rule: "plans.stage(plan,",
    broken: "plans.stage({ ...plan, paths: [], edited: [] },",
    from: 5,
    symptom: /not linearizable/,
  },
  "restart-forgets-leases": {
    file: "durable-objects/shard/features/leases/horizon.ts",
    rule: "mayBeLive ?",
    broken: "false ?",
    from: 35,
    symptom: /not linearizable/,
  },
  "replica-ignores-recalls": {
    file: "durable-objects/replica/replica.ts",
    rule: "this.#cache.recall(notice)",
    broken: "{}",
    from: 5,
    symptom: /not linearizable/,
  },
  "commit-trusts-reads": {
    file: "durable-objects/coordinator/attempt.ts",
    rule: "if (reads.length > 0) await validateReads(",
    broken: "if (false) await validateReads(",
    from: 7,
    symptom: /not linearizable/,
  },
  "snapshot-is-not-renewed": {
    file: "client-sdk/transaction/validation.ts",
    rule: "!isLatest &&",
    broken: "false &&",
    from: 35,
    symptom: /not linearizable/,
  },
  "split-forgets-events": {
    file: "durable-objects/shard/scaling/split-batches.ts",
    rule: "for (const table of TABLES_BY_SPLIT.bySlot) {",
    broken: 'for (const table of TABLES_BY_SPLIT.bySlot.filter((it) => it !== "events")) {',
    from: 34,
    symptom: /events were lost/,
  },
  "dead-writer-seems-done": {
    file: "durable-objects/shard/features/live-files/live-state.ts",
    rule: 'end === "closed" ? "closed" : "broken"',
    broken: '"closed"',
    from: 25,
    symptom: /took a part for the whole/,
  },
  "write-back-ignores-outsiders": {
    file: "durable-objects/mount/write-back/transfer.ts",
    rule: "if (current.etag === copy.etag) return true;",
    broken: "return true;",
    from: 11,
    symptom: /an outsider's .* was lost/,
  },
  "write-back-forgets-what-it-sent": {
    file: "durable-objects/mount/write-back/transfer.ts",
    rule: "return sent.includes(yield* fingerprintOf(deps, copy, current));",
    broken: "return false;",
    from: 4,
    symptom: /took its own write/,
  },
  "alarm-set-for-now": {
    file: "durable-objects/platform/alarm.ts",
    rule: "Math.ceil(this.#wanted), now + 1);",
    broken: "Math.ceil(this.#wanted), now);",
    from: 7,
    symptom: /has an alarm left/,
  },
  "alarm-not-set-on-waking": {
    file: "durable-objects/rpc/member-object.ts",
    rule: "resumeAlarmTasks(this.logic.alarmTasks, db);",
    broken: "",
    from: 38,
    symptom: /has \w+ left|never reached the bucket/,
  },
  "dirty-mark-outside-the-change": {
    file: "durable-objects/mount/mount.ts",
    rule: "return shard.answer(caller, { ...call, lease: false }, data, intercept);",
    broken: `let hasReturned = false;
      const answer = shard.answer(caller, { ...call, lease: false }, data, (run) => {
        if (hasReturned && call.op === "write") marks.observe = () => {};
        try {
          return intercept(run);
        } finally {
          delete marks.observe;
        }
      });
      hasReturned = true;
      return answer;`,
    // A write waits only for a transaction's lock, which a mount refuses to give.
    also: {
      file: "durable-objects/mount/calls/admission.ts",
      rule: "call.args.lock ?",
      broken: "false ?",
    },
    from: 126,
    symptom: /an acknowledged write never reached the bucket/,
  },
  "removal-before-its-checks": {
    file: "durable-objects/mount/mount.ts",
    rule: "fetched = await preparation.prepare(call, paths, data.length);",
    broken: `fetched = await preparation.prepare(call, paths, data.length);
      if (call.op === "remove" && call.args.at.endsWith("/."))
        for (const page of this.#deps.tree.pagesOf(paths[0]))
          for (const { key } of page) this.#deps.db.transact(() => removals.begin(paths[0] + "/" + key));`,
    from: 6,
    symptom: /a refused removeDot .* changed something/,
  },
  "listing-scans-for-each-name": {
    file: "durable-objects/mount/state/inventory.ts",
    rule: "FROM objects INDEXED BY objects_by_name",
    broken: "FROM objects",
    from: 46,
    symptom: /reads without bound/,
  },
  "old-secret-keeps-its-sockets": {
    file: "durable-objects/rpc/frame-object.ts",
    rule: "return fingerprint !== fingerprintOf(secretOf(this.env));",
    broken: "return false;",
    symptom: /old secret/,
  },
};

export function mutate(name: string, url: string, source: unknown) {
  const { also, ...edit } = MUTANTS[name];
  const { file, rule, broken } = [edit, also].find((it) => it && url.endsWith(`/${it.file}`)) ?? {};
  if (!file) return source;
  if (!String(source).includes(rule)) throw new Error(`${file} no longer holds: ${rule}`);
  return String(source).replace(rule, broken);
}
