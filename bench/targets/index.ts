import { S3_KEYS } from "../../test/support/admin.ts";
import type { Case, Target } from "../types.ts";
import { durafs } from "./durafs.ts";

const S3_LOGIN = `${S3_KEYS.accessKeyId}:${S3_KEYS.secretAccessKey}`;

const USUAL_TARGETS = {
  "WebSocket, 1 shard": durafs("websocket", { shards: 1 }),
  "WebSocket, 8 shards": durafs("websocket", { shards: 8 }),
  "HTTP, 1 shard": durafs("http", { shards: 1 }),
  "HTTP, 8 shards": durafs("http", { shards: 8 }),
};

export const TARGETS: Record<string, Target> = {
  ...USUAL_TARGETS,
  "WebSocket, split at 10,000": durafs("websocket", { splitEntries: 10_000 }),
  "WebSocket, with S3": durafs("websocket", { shards: 1 }, { S3_LOGIN }),
};

export function onEveryTarget(run: Case["run"]): Case[] {
  return Object.keys(USUAL_TARGETS).map((target) => ({ target, run }));
}
