import type { Case, Target } from "../types.ts";
import { durafs } from "./durafs.ts";

export const TARGETS: Record<string, Target> = {
  "WebSocket, 1 shard": durafs("websocket", 1),
  "WebSocket, 8 shards": durafs("websocket", 8),
  "HTTP, 1 shard": durafs("http", 1),
  "HTTP, 8 shards": durafs("http", 8),
};

export function onEveryTarget(run: Case["run"]): Case[] {
  return Object.keys(TARGETS).map((target) => ({ target, run }));
}
