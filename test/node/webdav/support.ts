import { onTestFinished } from "vitest";
import { davOf } from "../../support/dav.ts";
import type { Server } from "../../support/server.ts";

/** A new volume, with a WebDAV client and an SDK client. */
export async function mount(server: Server, shards: number, userAgent?: string) {
  const volume = await server.createVolume(shards);
  const fs = server.connect({ volume });
  onTestFinished(() => fs.close());
  const dav = davOf(server.request, volume, userAgent ? { "User-Agent": userAgent } : {});
  return { ...dav, fs, volume };
}
