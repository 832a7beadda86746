import { join } from "node:path";
import { ROOT, WRANGLER, WRANGLER_OFFLINE } from "../../../scripts/project.ts";
import { run } from "./fixtures.ts";

const OFFLINE = Object.entries(WRANGLER_OFFLINE).map(([name, value]) => `${name}=${value}`);

/** Runs `wrangler types` and then `tsc` in a Worker's folder. Gives what the compiler says. */
export async function checkWorkerTypes(folder: string): Promise<string> {
  await run(folder, "env", ...OFFLINE, process.execPath, WRANGLER, "types");
  return run(folder, join(ROOT, "node_modules/.bin/tsc"), "--strict", "--skipLibCheck", "false");
}
