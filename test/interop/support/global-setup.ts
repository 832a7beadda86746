import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type { TestProject } from "vitest/node";
import { SECRET } from "../../support/admin.ts";
import { freePort } from "../../support/ports.ts";
import { npmStart } from "./npm-start.ts";

declare module "vitest" {
  interface ProvidedContext {
    serverUrl: string;
  }
}

export default async function startSharedServer(project: TestProject) {
  const persistTo = await mkdtemp(join(tmpdir(), "durafs-interop-"));
  const server = npmStart(await freePort(), persistTo, SECRET);
  await server.ready();
  project.provide("serverUrl", server.url);

  return async () => {
    await server.stop();
    process.stderr.write(server.printed.stderr);
    await rm(persistTo, { recursive: true });
  };
}
