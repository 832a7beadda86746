/**
 * The direction of imports inside each folder, from the lowest part to the highest. A part may import
 * only those before it, and the parts in one inner list may not import each other. A file or folder
 * that is not listed here is refused, so a new one has to be given its place.
 */
export const LAYERS: Record<string, (string | string[])[]> = {
  ".": ["protocol", ["client-sdk", "durable-objects"], "src"],
  protocol: ["model", "format", "wire", "cache"],
  "client-sdk": [
    ...["format.ts", "concurrency", "transport", "routing", "node-api", "data", "cache", "watch"],
    ...["transaction", "session", "streaming", "fs", "api", "node-fs", "adapters", "cli"],
    ...["public.ts", "index.ts", "node.ts"],
  ],
  "durable-objects": [
    ...["platform", "rpc", "blobs", "plans", "search"],
    ["catalog", "scratch", "replica", "shard"],
    ["coordinator", "mount"],
    ...["volume", "bindings.ts"],
  ],
  "durable-objects/shard": [
    ...["schema.ts", "locks", "rows", "contents", "namespace", "change", "handler.ts", "features"],
    ["commit", "handlers", "scaling", "audit"],
    ...["shard.ts", "embedded.ts", "wiring", "index.ts"],
  ],
  "durable-objects/shard/features": [
    ["live-files", "quota", "mount-points", "leases", "transactions"],
    ["dav-locks", "watches", "scans"],
    "expiry",
  ],
  "durable-objects/mount": [
    ...["schema.ts", "sources", "jobs", "state", "discovery", "write-back", "calls"],
    ["admin.ts", "status.ts", "background.ts", "mount.ts"],
    ...["wiring.ts", "index.ts"],
  ],
  src: [
    ...["bindings.ts", "http", "access", "chunks", "search", "volumes", "context.ts", "files"],
    ...["admin", "webdav", "console", "routes", "app.ts", "index.ts", "embedding", "worker.ts"],
  ],
};

/** The only files of the shard that the other objects may import. */
export const SHARD_INTERFACE = [
  "index.ts",
  "schema.ts",
  "embedded.ts",
  "wiring/open.ts",
  // These hold the types of what travels between objects.
  "rows/split-phase.ts",
  "scaling/split-batches.ts",
  "scaling/split-target.ts",
  "features/quota/quota.ts",
];
