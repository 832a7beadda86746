import { S3_KEYS } from "../../test/support/admin.ts";
import type { Target } from "../types.ts";
import { durafs } from "./durafs.ts";
import { peer } from "./peer.ts";

const S3_LOGIN = `${S3_KEYS.accessKeyId}:${S3_KEYS.secretAccessKey}`;

export const PEERS = ["computer", "shell", "agentfs"];

const each = (names: string[], how: string, make: (name: string) => Target) =>
  Object.fromEntries(names.map((name) => [`${name}, ${how}`, make(name)]));

const USUAL_TARGETS = {
  "WebSocket, 1 shard": durafs("websocket", { shards: 1 }),
  "WebSocket, 8 shards": durafs("websocket", { shards: 8 }),
  "HTTP, 1 shard": durafs("http", { shards: 1 }),
  "HTTP, 8 shards": durafs("http", { shards: 8 }),
  ...each([...PEERS, "empty"], "frames", (name) => peer(name, "frames")),
  ...each(PEERS, "HTTP", (name) => peer(name, "HTTP")),
};

export const TARGETS: Record<string, Target> = {
  ...USUAL_TARGETS,
  "WebSocket, split at 10,000": durafs("websocket", { splitEntries: 10_000 }),
  "WebSocket, with S3": durafs("websocket", { shards: 1 }, { vars: { S3_LOGIN } }),
  "durafs, inspected": durafs(
    "http",
    { shards: 1 },
    { buckets: ["FILES"], main: "bench/slow-bucket-worker.ts" },
    true,
  ),
  "durafs, R2 counted": durafs(
    "websocket",
    { shards: 1 },
    { main: "bench/metering/bucket-bytes.ts", vars: { DURAFS_GRACE_SECONDS: "2" } },
  ),
  "raw R2": peer("empty", "HTTP"),
  "1 shard, metered": durafs("websocket", { shards: 1 }, { main: "bench/metering/durafs.ts" }),
  "8 shards, metered": durafs("websocket", { shards: 8 }, { main: "bench/metering/durafs.ts" }),
  ...each(PEERS, "metered", (name) => peer(name, "frames", "../metering/peer.ts")),
};

export const CONTESTANTS = Object.keys(USUAL_TARGETS);
export const METERED = Object.keys(TARGETS).filter((name) => name.endsWith("metered"));
