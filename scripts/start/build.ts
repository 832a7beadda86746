import { spawnSync } from "node:child_process";
import { globSync, statSync } from "node:fs";
import { join } from "node:path";
import { ROOT } from "../project.ts";

const changedAt = (file: string) =>
  statSync(join(ROOT, file), { throwIfNoEntry: false })?.mtimeMs ?? 0;

/** Programs in the clone import "durafs" from `dist/`, which a pull leaves behind. */
export function buildIfStale(): void {
  const builtAt = changedAt("dist/client-sdk/index.js");
  const sources = globSync("{client-sdk,protocol}/**/*.ts", { cwd: ROOT });
  if (sources.every((file) => changedAt(file) <= builtAt)) return;
  spawnSync(process.execPath, ["scripts/build.ts"], { cwd: ROOT, stdio: "inherit" });
}
