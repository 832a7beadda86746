import { env } from "cloudflare:workers";
import { FileSystem } from "../../client-sdk/file-system.ts";
import { WHOLE_VOLUME } from "../../protocol/scope.ts";
import worker from "../../src/index.ts";
import { VolumeLink } from "../../src/volumes/link.ts";
import { openSession } from "../../src/volumes/session.ts";
import { adminOf } from "../support/admin.ts";

export const admin = adminOf("https://durafs.test", (url, init) =>
  worker.fetch(new Request(url, init), env),
);

/** The `FileSystem` that the Worker itself uses: over stubs, with no HTTP between. */
export async function inWorker(volume: string, { scope = WHOLE_VOLUME, bindings = env } = {}) {
  return new FileSystem(await openSession(new VolumeLink(bindings, volume, scope)));
}
