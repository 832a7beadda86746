import { spawnSync } from "node:child_process";
import { rmSync } from "node:fs";
import { join } from "node:path";
import "./build-console.js";
import { ROOT } from "./project.ts";

// tsc leaves the output of a deleted source behind, and it would be published.
rmSync(join(ROOT, "dist"), { recursive: true, force: true });

// Each emits the SDK. Its own types go last, as they must not depend on those of Workers or Node.
for (const project of ["tsconfig.worker.json", "tsconfig.cli.json", "tsconfig.sdk.json"]) {
  const tsc = spawnSync(`tsc -p ${project}`, { cwd: ROOT, shell: true, stdio: "inherit" });
  if (tsc.status !== 0) process.exit(tsc.status ?? 1);
}
