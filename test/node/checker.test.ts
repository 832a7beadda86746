import { expect, test } from "vitest";
import { check } from "../consistency/checker.ts";
import { TREE } from "../consistency/tree.ts";
import { times } from "../support/data.ts";

/** `"1-4 rename /a /b = ok"` began at 1 and ended at 4. With no `=`, its outcome is unknown. */
function verdictOn(lines: string[], maxSteps?: number) {
  const calls = lines.map((line, index) => {
    const [request, output] = line.split(" = ");
    const [span, op, path, to] = request.split(" ");
    const [began, ended = Infinity] = span.split("-").map(Number);
    return { input: { id: index + 1, op, path, to, length: 1 }, began, ended, output };
  });
  return check(TREE, calls, maxSteps).kind;
}

test.each([
  ["a stale read", ["1-2 mkdir /a = ok"], "3-4 stat /a = directory", "3-4 stat /a = ENOENT"],
  ["two winners", ["1-4 create /f = ok"], "2-3 create /f = EEXIST", "2-3 create /f = ok"],
  [
    "a read from the future",
    ["3-4 mkdir /a = ok"],
    "1-5 stat /a = directory",
    "1-2 stat /a = directory",
  ],
  [
    "a lost append",
    ["1-4 append /f = ok", "2-3 append /f = ok"],
    "5-6 read /f = <1×3 1×2>",
    "5-6 read /f = <1×3>",
  ],
  ["a repeated append", ["1 append /f"], "2-3 stat /f = file of 1", "2-3 stat /f = file of 2"],
  [
    "half a rename",
    ["1-2 mkdir /a = ok", "3-9 rename /a /b = ok", "4-5 stat /b = directory"],
    "6-7 stat /a = ENOENT",
    "6-7 stat /a = directory",
  ],
  [
    "an unknown call that is undone",
    ["1 mkdir /a", "2-3 stat /a = ENOENT", "4-5 stat /a = directory"],
    "6-7 stat /a = directory",
    "6-7 stat /a = ENOENT",
  ],
])("it tells %s from its valid twin", (_, before, valid, broken) => {
  expect(verdictOn([...before, valid])).toBe("linearizable");
  expect(verdictOn([...before, broken])).toBe("violation");
});

test("a call of unknown outcome need not have happened", () => {
  expect(verdictOn(["1 mkdir /a", "2-3 stat /a = ENOENT"])).toBe("linearizable");
});

test("a search that runs out of steps is no pass", () => {
  const appends = times(9, (index) => `${index}-99 append /f = ok`);
  expect(verdictOn([...appends, "100-101 read /f = <>"], 1000)).toBe("unknown");
});
