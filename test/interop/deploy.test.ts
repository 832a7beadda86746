import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { ROOT } from "../../scripts/project.ts";
import { run } from "./support/fixtures.ts";

/** The class of each object binding, from the type that the Worker is compiled against. */
function objectBindings(): Record<string, string> {
  const source = readFileSync(join(ROOT, "durable-objects/bindings.ts"), "utf8");
  const fields = source.matchAll(/(\w+)\?: DurableObjectNamespace<(\w+)>/g);
  return Object.fromEntries([...fields].map(([, name, className]) => [name, className]));
}

test("a dry run builds the Worker with every binding, and says what a real one would do", async () => {
  const printed = await run(ROOT, "npm", "run", "deploy", "--", "--dry-run");
  const bound = printed.matchAll(/^env\.(\w+) \((\w+)\)/gm);
  expect(Object.fromEntries([...bound].map(([, name, target]) => [name, target]))).toEqual({
    ...objectBindings(),
    DURAFS_BUCKET: "durafs",
  });
  expect(printed).toMatch(
    /nothing was sent.*Would create the bucket "durafs".*Would set DURAFS_SECRET/s,
  );
});
