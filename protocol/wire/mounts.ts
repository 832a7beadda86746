/**
 * The settings, actions and status of a mount, as the HTTP API takes and gives them. They are on
 * the wire, and a mount stores its settings, so their fields never change.
 */
import * as v from "valibot";
import { toUtf8 } from "../model/bytes.ts";
import { LIMITS } from "../model/limits.ts";
import { count, wholeNumber } from "./fields.ts";

const DAY_SECONDS = 86_400;
const bindingName = v.pipe(v.string(), v.regex(/^\w{1,128}$/, "expected the name of a binding"));

const anySource = {
  /** Its name in `drain`, `migrate` and the status. Default: its bucket and prefix. */
  name: v.optional(v.pipe(v.string(), v.minLength(1), v.maxLength(1200))),
  prefix: v.pipe(
    v.optional(v.string(), ""),
    v.transform((prefix) => (prefix === "" || prefix.endsWith("/") ? prefix : `${prefix}/`)),
    v.check((prefix) => toUtf8(prefix).length < LIMITS.keyBytes, "it leaves no room for a name"),
    v.check((prefix) => !/(^|\/)\.{1,2}\//.test(prefix), "it cannot hold '.' or '..'"),
    v.check((prefix) => !prefix.startsWith("/"), "a key does not start with a slash"),
  ),
  readOnly: v.optional(v.boolean(), false),
};

const source = v.variant("type", [
  v.strictObject({ ...anySource, type: v.literal("r2"), binding: bindingName }),
  v.strictObject({
    ...anySource,
    type: v.literal("s3"),
    endpoint: v.pipe(
      v.string(),
      v.check(
        (url) => /^https?:\/\/[^@?#]+$/.test(url) && URL.canParse(url),
        "expected an http or https URL, with no login and no query",
      ),
    ),
    bucket: v.pipe(v.string(), v.regex(/^\w[\w.-]{0,254}$/, "expected a bucket's name")),
    region: v.optional(v.pipe(v.string(), v.regex(/^[\w-]{1,64}$/)), "us-east-1"),
    /** The name of a Worker secret that holds `<access key id>:<secret access key>`. */
    credentials: v.optional(bindingName),
  }),
]);

const namedSource = v.pipe(
  source,
  v.transform((given) => {
    const bucket = given.type === "r2" ? given.binding : given.bucket;
    return { ...given, name: given.name ?? `${bucket}/${given.prefix}`.replace(/\/$/, "") };
  }),
);

export type SourceSettings = v.InferOutput<typeof namedSource>;

/** Where a source's keys are. A source contains any other whose address starts with its own. */
export function addressOf(source: SourceSettings): string {
  if (source.type === "r2") return `${source.binding}/${source.prefix}`;
  return `${new URL(source.endpoint).href.replace(/\/+$/, "")}/${source.bucket}/${source.prefix}`;
}

/**
 * Whether `a` lies inside `b` while either is writable. A file that moved from one to the other
 * would then be deleted as its own old copy.
 */
function conflictsWith(a: SourceSettings, b: SourceSettings): boolean {
  return a !== b && !(a.readOnly && b.readOnly) && addressOf(a).startsWith(addressOf(b));
}

/** Unknown fields are refused, since a misspelt `readOnly` would leave a bucket open to writes. */
export const mountSettings = v.pipe(
  v.strictObject({
    /** Where several sources have a name, the first of them takes precedence. */
    sources: v.pipe(v.array(namedSource), v.minLength(1), v.maxLength(LIMITS.sourcesPerMount)),
    readOnly: v.optional(v.boolean(), false),
    copies: v.optional(wholeNumber(1, LIMITS.sourcesPerMount), 1),
    cacheSeconds: v.optional(wholeNumber(0, 366 * DAY_SECONDS), 60),
    summarySeconds: v.optional(wholeNumber(0, 366 * DAY_SECONDS), 900),
    writeBackSeconds: v.optional(wholeNumber(1, DAY_SECONDS), 5),
  }),
  v.check(
    ({ sources }) => new Set(sources.map(({ name }) => name)).size === sources.length,
    "two sources have one name",
  ),
  v.check(({ sources, copies }) => copies <= sources.length, "there are more copies than sources"),
  v.check(
    ({ sources, readOnly }) =>
      readOnly || !sources.some((a) => sources.some((b) => conflictsWith(a, b))),
    "two sources share keys, so both have to be read-only",
  ),
);
export type MountSettings = v.InferOutput<typeof mountSettings>;

export const mountAction = v.variant("action", [
  v.strictObject({ action: v.picklist(["sync", "refresh"]) }),
  v.strictObject({ action: v.literal("drain"), source: v.string() }),
  v.strictObject({ action: v.literal("migrate"), path: v.string(), source: v.string() }),
]);
export type MountAction = v.InferOutput<typeof mountAction>;

const pathError = v.object({ path: v.string(), error: v.string() });

export const mountStatus = v.object({
  path: v.string(),
  settings: mountSettings,
  sources: v.array(
    v.object({
      name: v.string(),
      isDraining: v.boolean(),
      /** Whether the mount has a Bloom filter of this source's directories, to spare lookups. */
      hasSummary: v.boolean(),
      /** The calls to it, by method, since the mount's object last woke. */
      calls: v.record(v.string(), count),
      /** The error of the last call to it, if that failed. */
      error: v.optional(v.string()),
      /** The conditions that its server does not implement, such as "If-Match on PUT". */
      lacks: v.optional(v.array(v.string()), []),
    }),
  ),
  /** How many paths have yet to be written back or moved, and the first of them. */
  dirty: count,
  dirtyPaths: v.array(v.string()),
  failing: count,
  failures: v.array(pathError),
  conflicts: v.array(v.object({ ...pathError.entries, time: v.string() })),
  /** Whether the mount is going through all its files, to drain a source or restore copies. */
  isWalking: v.boolean(),
});
export type MountStatus = v.InferOutput<typeof mountStatus>;
