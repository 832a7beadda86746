import { expect, test } from "vitest";
import { MemoryBudget, Trie } from "../../durable-objects/shard/rows/trie.ts";
import { KiB, MiB } from "../support/data.ts";

function fill(trie: Trie, ino: number, files: number) {
  trie.setDirectory({ ino, key: `d${ino}` });
  for (let index = 0; index < files; index++) {
    trie.setEntry(ino, `f${index}`, { name: `f${index}`, data: new Uint8Array(KiB) });
  }
}

test("the tries of an isolate stay inside one budget, and the biggest pays", () => {
  const budget = new MemoryBudget(MiB);
  const [small, big] = [new Trie(budget), new Trie(budget)];
  fill(small, 1, 10);
  for (let ino = 1; ino <= 100; ino++) {
    fill(big, ino, 50);
    expect(budget.usedBytes).toBeLessThanOrEqual(MiB);
  }
  expect(budget.usedBytes).toBe(small.bytes + big.bytes);
  expect(small.entry(1, "f0")).toBeDefined();
  expect(big.entry(1, "f0")).toBeUndefined();
});

test("one directory that is bigger than the budget cannot outgrow it", () => {
  const budget = new MemoryBudget(MiB);
  fill(new Trie(budget), 1, 5000);
  expect(budget.usedBytes).toBeLessThanOrEqual(MiB);
});

test("a rollback gives all the memory back", () => {
  const budget = new MemoryBudget(MiB);
  const trie = new Trie(budget);
  fill(trie, 1, 10);
  trie.setListing(1, [{ name: "f0", kind: "file" }]);
  trie.setChild(1, "absent", null);
  trie.afterRollback();
  expect([budget.usedBytes, trie.entry(1, "f0")]).toEqual([0, undefined]);
});

test("a new directory knows its free names, and never denies one that was evicted", () => {
  const trie = new Trie(new MemoryBudget(MiB));
  trie.setDirectory({ ino: 1, key: "new" });
  trie.setEmpty(1);
  expect(trie.entry(1, "f0")).toBeNull();

  fill(trie, 1, 2000);
  const answers = (prefix) => Array.from({ length: 2000 }, (_, i) => trie.entry(1, prefix + i));
  expect(answers("f")).not.toContain(null);
  expect(answers("f")).toContain(undefined);
  expect(answers("free").filter((it) => it === null).length).toBeGreaterThan(1800);
});

test("a directory that was read from its row knows no name to be free", () => {
  const trie = new Trie(new MemoryBudget(MiB));
  fill(trie, 1, 3);
  expect(trie.entry(1, "free")).toBeUndefined();
});

test("when memory is tight, few of the entries that were only read are kept", () => {
  const trie = new Trie(new MemoryBudget(MiB));
  fill(trie, 1, 1);
  const isKept = (name) => {
    trie.offerEntry(1, name, { name, data: new Uint8Array(0) });
    return trie.entry(1, name) !== undefined;
  };
  const kept = (prefix) => Array.from({ length: 80 }, (_, i) => prefix + i).filter(isKept).length;
  expect(kept("a")).toBe(80);
  fill(trie, 2, 480);
  expect(kept("b")).toBe(10);
});
