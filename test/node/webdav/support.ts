import { setTimeout as sleep } from "node:timers/promises";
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

/** A date says nothing of a file until the second in which that was written is over. */
export const nextSecond = () => sleep(1200 - (Date.now() % 1000));
