/** Drives the Worker in `worker/`. It imports no durafs, so it serves any revision alike. */
import { readStorage, sha256 } from "./fixtures.ts";

export const SECOND = 1000;
export const HOUR = 3600 * SECOND;
/** Enough for all that was under way, and less than a live writer's lease. */
export const CATCH_UP_MS = 40 * SECOND;
const MAX_RINGS = 2000;
const MAX_TEXT_BYTES = 100;
const SETTINGS = ["shards", "splitEntries", "quotaBytes", "locationHint"];

export async function startHarness(startServer, options = {}) {
  const main = "test/release/worker/index.ts";
  const server = await startServer({ main, buckets: ["FILES", "SPARE"], ...options });
  const control = (route: string, body = {}) => server.json("POST", `/release/${route}`, body);
  const skip = (ms: number) => control("skip", { ms });

  /** Lets time pass, and rings each alarm at its time. */
  async function wait(ms: number) {
    const until = (await skip(0)) + ms;
    for (let rings = 0; await control("ring", { until }); rings++) {
      if (rings > MAX_RINGS) throw new Error(`the alarms never rest: ${server.logs.slice(-3)}`);
    }
  }

  /** Every lock, upload and ephemeral file ends, and then the grace period of their chunks. */
  async function waitForExpiry() {
    await skip(48 * HOUR);
    await wait(3 * HOUR);
  }

  async function load(release: string) {
    await control("load", readStorage(release));
    // Whatever happens from here on is later than all that was recorded.
    await skip(SECOND);
  }

  return { ...server, control, skip, wait, waitForExpiry, load };
}

/** All that a user can see of every volume, and what the buckets hold. */
export async function surveyAll(harness, recordedAt: number) {
  const volumes = {};
  for (const { name } of (await harness.json("GET", "/v1/volumes")).volumes) {
    if (name === "default") continue;
    const { createdAt, settings, usage, shards } = await harness.json("GET", `/v1/volumes/${name}`);
    await using fs = harness.connect({ volume: name });
    const paths = ["", ...(await fs.readdir("/", { recursive: true }))].sort();
    const describePath = async (path) => [`/${path}`, await describe(fs, `/${path}`, recordedAt)];
    volumes[name] = {
      createdAt,
      settings: SETTINGS.map((name) => settings[name] ?? null),
      usage: { entries: usage.entries, bytes: usage.bytes },
      shards: shards.map(({ index, depth, isSplitting }) => ({ index, depth, isSplitting })),
      tree: Object.fromEntries(await Promise.all(paths.map(describePath))),
    };
    volumes[name].shards.sort((a, b) => a.index - b.index);
  }
  const { DURAFS_BUCKET: chunks, ...sources } = await harness.control("dumpBuckets");
  const describeObject = ({ key, body }) => [key, summaryOf(Buffer.from(body.base64, "base64"))];
  for (const [binding, objects] of Object.entries(sources)) {
    sources[binding] = Object.fromEntries(objects.map(describeObject));
  }
  // A chunk that is made later has a random key.
  const oldChunks = chunks.flatMap(({ key, uploaded }) => (uploaded <= recordedAt ? [key] : []));
  return { volumes, sources, oldChunks };
}

async function describe(fs, path: string, recordedAt: number) {
  const stats = await fs.lstat(path);
  const { mode, size, ino, etag, atimeMs, mtimeMs, ctimeMs, birthtimeMs } = stats;
  const entry = { mode: mode.toString(8), size };
  // What a mount lists anew, or an alarm changes, gets its number and its times only then.
  if (ctimeMs <= recordedAt && !`${path}/`.startsWith("/m/"))
    entry.stamps = [ino, etag, atimeMs, mtimeMs, ctimeMs, birthtimeMs].join(" ");
  if (stats.isSymbolicLink()) return { ...entry, target: await fs.readlink(path) };
  if (stats.isFile()) entry.contents = await fs.readFile(path).then(summaryOf, ({ code }) => code);
  for (const name of await fs.listxattr(path)) {
    entry.xattrs = { ...entry.xattrs, [name]: summaryOf(await fs.getxattr(path, name)) };
  }
  return entry;
}

function summaryOf(bytes: Uint8Array) {
  return bytes.length > MAX_TEXT_BYTES ? sha256(bytes) : Buffer.from(bytes).toString("latin1");
}
