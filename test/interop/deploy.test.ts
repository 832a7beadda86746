import { expect, test } from "vitest";
import { ROOT } from "../../scripts/project.ts";
import { run } from "./support/fixtures.ts";

test("a dry run builds the Worker with every binding, and says what a real one would do", async () => {
  const printed = await run(ROOT, "npm", "run", "deploy", "--", "--dry-run");
  for (const name of ["SHARD", "COORDINATOR", "REPLICA", "VOLUME", "CATALOG", "BUCKET"]) {
    expect(printed).toContain(`env.DURAFS_${name}`);
  }
  expect(printed).toMatch(
    /nothing was sent.*Would create the bucket "durafs".*Would set DURAFS_SECRET/s,
  );
});
