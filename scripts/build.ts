import { spawnSync } from "node:child_process";
import { rmSync } from "node:fs";
import { join } from "node:path";
import { ROOT } from "./project.ts";

// tsc leaves the output of a deleted source behind, and it would be published.
rmSync(join(ROOT, "dist"), { recursive: true, force: true });
const tsc = spawnSync("tsc -p tsconfig.sdk.json", { cwd: ROOT, shell: true, stdio: "inherit" });
process.exitCode = tsc.status ?? 1;
