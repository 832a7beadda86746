import { execFile } from "node:child_process";
import { expect, test } from "vitest";
import { MUTANTS } from "./mutants.ts";

const SOAK = `${import.meta.dirname}/soak.ts`;

function soak(from: number, seeds: number, ...more: string[]) {
  const args = [SOAK, `--from=${from}`, `--seeds=${seeds}`, ...more];
  return new Promise<{ passed: boolean; output: string }>((resolve) => {
    execFile(process.execPath, args, { maxBuffer: 2 ** 28 }, (error, stdout, stderr) =>
      resolve({ passed: !error, output: stdout + stderr }),
    );
  });
}

test("a fixed set of seeds passes, and every kind of fault strikes", {
  timeout: 600_000,
}, async () => {
  const { passed, output } = await soak(1, 140);
  expect(passed, output).toBe(true);
  expect(output).not.toMatch(/[a-z] 0(,|$)/m);
});

test("a seed runs the same way every time, whatever ran before it", async () => {
  const traceOf = async (from: number, seeds: number) => {
    const { output } = await soak(from, seeds, "--trace");
    return output.slice(output.lastIndexOf("admin -> worker PUT"), output.lastIndexOf(" runs "));
  };
  const [alone, third] = await Promise.all([traceOf(5, 1), traceOf(3, 3)]);
  expect(alone.length).toBeGreaterThan(50_000);
  expect(third === alone).toBe(true);
});

test.for(Object.keys(MUTANTS))(
  "it catches the broken rule %s",
  { timeout: 600_000 },
  async (mutant) => {
    const { passed, output } = await soak(MUTANTS[mutant].from ?? 1, 600, `--mutant=${mutant}`);
    expect(passed).toBe(false);
    expect(output).toMatch(MUTANTS[mutant].symptom);
    expect(output).toMatch(/npm run soak -- --from \d+ --seeds 1/);
  },
);
