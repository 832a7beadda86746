import { fileURLToPath } from "node:url";

export const ROOT = fileURLToPath(new URL("..", import.meta.url));

/** For what the user can put right: one line, and no stack trace. */
export function fail(message: string): never {
  console.error(`durafs: ${message}`);
  process.exit(1);
}
