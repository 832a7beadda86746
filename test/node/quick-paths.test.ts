/** The shortcuts on the way of every call have to agree with the plain code that they spare. */
import * as v from "valibot";
import { expect, test } from "vitest";
import { Walk } from "../../client-sdk/routing/walk.ts";
import { etagOf } from "../../protocol/format/inode.ts";
import { formatPath, parsePath } from "../../protocol/model/path.ts";
import { OPERATIONS } from "../../protocol/wire/operations.ts";
import { quickCheckOf } from "../../protocol/wire/quick-check.ts";
import { seeded, times } from "../support/data.ts";

const { pick, below, chance, fraction } = seeded(1);
const ODD = [null, true, -1, 0, 1.5, 2 ** 53, "", "x", "file", [], [[]], {}, { length: 0 }];

/** JSON that mostly fits a schema, and has a fault here and there. */
function nearly(schema) {
  if (chance(0.04)) return pick(ODD);
  switch (schema.type) {
    case "object": {
      const fields = Object.entries(schema.entries).filter(([, it]) =>
        chance(it.type === "optional" ? 0.4 : 0.98),
      );
      const extra = chance(0.03) ? [[pick(["extra", "__proto__", "constructor"]), 1]] : [];
      return Object.fromEntries([...fields.map(([name, it]) => [name, nearly(it)]), ...extra]);
    }
    case "optional":
    case "nullable":
      return nearly(schema.wrapped);
    case "array":
      return times(below(3), () => nearly(schema.item));
    case "tuple":
      return [...schema.items.map(nearly), ...(chance(0.1) ? [0] : [])];
    case "union":
    case "variant":
      return nearly(pick(schema.options));
    case "picklist":
      return pick(schema.options);
    default:
      return { string: pick(["/a", "0".repeat(24)]), boolean: true, null: null }[schema.type] ?? 1;
  }
}

test("a quick check passes only what its schema accepts, and leaves unchanged", () => {
  let [passed, failed] = [0, 0];
  for (const { args, result } of Object.values(OPERATIONS)) {
    for (const schema of [args, result]) {
      const check = quickCheckOf(schema);
      for (let round = 0; round < 300; round++) {
        const value = JSON.parse(JSON.stringify(nearly(schema)));
        if (!check(value)) failed++;
        else if (++passed) expect(v.parse(schema, value)).toStrictEqual(value);
      }
    }
  }
  expect(Math.min(passed, failed)).toBeGreaterThan(3000);
});

test("the hot calls and their results need no more than the quick check", () => {
  const times = { atime: 1, mtime: 1.5, ctime: 2, birthtime: 1 };
  const stat = { kind: "file", ino: 2 ** 40, slot: 7, mode: 0o644, size: 1, etag: "e", ...times };
  const listing = { ino: 1, slot: 0, entries: [{ name: "f", kind: "file" }], more: false };
  for (const [op, args, result] of [
    ["stat", { at: "/f", follow: true }, stat],
    ["read", { at: "/f" }, { stat }],
    ["list", { at: "/" }, listing],
    ["write", { at: "/f", create: "missing", position: "replace", mode: 0o644 }, stat],
  ]) {
    const row = OPERATIONS[op];
    expect([quickCheckOf(row.args)(args), quickCheckOf(row.result)(result)], op).toEqual([
      true,
      true,
    ]);
  }
});

test("a plain path parses as it would by the long way", () => {
  const parts = ["a", "b c", ".", "..", "...", ".a", "", "é", "\t", "\x7f", "x".repeat(255)];
  for (let round = 0; round < 3000; round++) {
    const text = times(1 + below(4), () => `/${pick(parts)}`).join("");
    // A second slash at the start means nothing, and rules the shortcut out.
    expect(parsePath(text), text).toEqual(parsePath(`/${text}`));
    expect(String(new Walk(text)), text).toBe(formatPath(parsePath(text)));
  }
  expect(() => parsePath(`/${"x".repeat(256)}`)).toThrow("ENAMETOOLONG");
  expect(() => parsePath("/x".repeat(2049))).toThrow("ENAMETOOLONG");
});

test("an etag is its two numbers in base 36", () => {
  const edges = [0, 1, 36 ** 5 - 1, 36 ** 5, 36 ** 5 + 1, 36 ** 10, 2 ** 31, 2 ** 53 - 1];
  for (const ino of [...edges, ...times(2000, () => Math.floor(2 ** (53 * fraction())))]) {
    expect(etagOf({ ino, version: ino / 1024 })).toBe(`${ino.toString(36)}-${ino.toString(36)}`);
  }
});
