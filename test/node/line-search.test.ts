/** The parts of a search that need no server, against plain ways of doing the same. */
import { minimatch } from "minimatch";
import { expect, test } from "vitest";
import { LineSearch, START } from "../../durable-objects/search/line-search.ts";
import { Pattern } from "../../durable-objects/search/pattern.ts";
import { toUtf8 } from "../../protocol/model/bytes.ts";
import { Globs } from "../../protocol/model/globs.ts";
import type { Query } from "../../protocol/wire/grep.ts";
import { seeded, times } from "../support/data.ts";

function searchPlainly(text: string, { pattern, before, after, limit }: Query) {
  const lines = text === "" ? [] : text.replace(/\n$/, "").split("\n");
  const matches = [...lines.keys()].filter((i) => new RegExp(pattern, "u").test(lines[i]));
  const given = matches.slice(0, limit);
  return lines.flatMap((text, i) => {
    if (given.includes(i)) return [{ line: i + 1, text }];
    const isNear = given.some((match) => match - before <= i && i <= match + after);
    return isNear ? [{ line: i + 1, text, isContext: true }] : [];
  });
}

test("a search finds the same however its bytes arrive, and wherever it is resumed", () => {
  const { below, pick } = seeded(1);
  let resumptions = 0;
  for (let round = 0; round < 2000; round++) {
    const text = times(below(60), () => pick(["\n", "\n", "a", "b", "é", "😀"])).join("");
    const pattern = pick(["a", "^$", "^.$", "b$", "é😀|ab"]);
    const query = { pattern, before: below(3), after: below(3), limit: pick([1, 3, undefined]) };
    const bytes = toUtf8(text);
    const found = [];
    for (let progress = START; ; resumptions++) {
      const allowed = { steps: pick([1, 20, Infinity]), characters: pick([1, 100, Infinity]) };
      const search = new LineSearch(Pattern.of(query), query, allowed, progress);
      for (let at = progress.offset, size = 1 + below(20); at < bytes.length; at += size) {
        search.push(bytes.subarray(at, at + size));
      }
      search.end();
      found.push(...search.lines);
      if (search.isDone) break;
      expect(search.progress.offset).toBeGreaterThan(progress.offset);
      progress = search.progress;
    }
    expect(found, JSON.stringify({ text, query })).toEqual(searchPlainly(text, query));
  }
  expect(resumptions).toBeGreaterThan(2000);
});

test("globs match as minimatch's do, in steps that grow no faster than path times glob", () => {
  const { below, pick } = seeded(2);
  const join = (most: number, part: () => string, by = "") => times(1 + below(most), part).join(by);
  const token = () => pick(["a", "b", "*", "?", "[ab]", "[!a]", "[b-c]", "[]a]"]);
  let matches = 0;
  for (let round = 0; round < 5000; round++) {
    const glob = join(3, () => pick(["**", join(3, token), join(2, token)]), "/");
    const path = join(4, () => join(3, () => pick(["a", "b", "c", "]"])), "/");
    const isMatch = minimatch(path, glob, { matchBase: true });
    expect(new Globs([glob]).matches(path.split("/"), false), `${glob} ${path}`).toBe(isMatch);
    matches += Number(isMatch);
  }
  expect(matches).toBeGreaterThan(500);

  const meter = { steps: 0 };
  const glob = `${"*a".repeat(50)}b`;
  expect(new Globs([glob]).matches(["a".repeat(255)], false, meter)).toBe(false);
  expect(meter.steps).toBeLessThan(255 * glob.length);
});
