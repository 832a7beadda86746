/** Writing and deleting one object, so that nobody else's version is lost and any step can be repeated. */
import { SECOND } from "../../protocol/limits.ts";
import { contentTypeOf } from "../common/content-types.ts";
import { type Contents, changedAtSource, Fingerprint, partRanges } from "./contents.ts";
import type { MountContext } from "./context.ts";
import type { Target } from "./dirty.ts";
import type { Job } from "./jobs.ts";
import type { Metadata, Version } from "./sources/source.ts";

const MAX_SENT = 16;
/** How long after its start or its failure a request may still take effect. */
const LATE_MS = 30 * SECOND;

/** Gives the new etag, or nothing if somebody else's version has the key. */
export async function* send(
  mount: MountContext,
  path: string,
  target: Target,
  contents: Contents,
  originals: readonly Target[],
): Job<string | undefined> {
  const { sources, dirty } = mount;
  const { source, key } = target;
  const expected = yield* claim(mount, path, target);
  if (expected === undefined) return undefined;

  const metadata = await metadataFor(mount, key, originals);
  const ranges = partRanges(contents.size);
  const fingerprint = new Fingerprint();
  const upload =
    ranges.length > 1 ? await sources.call(source, "beginUpload", key, metadata) : undefined;
  if (upload)
    dirty.amend(path, (journal) => Object.assign(journal, { upload: { source, key, id: upload } }));
  const noteSent = () =>
    dirty.amend(path, (journal) => {
      journal.sent = [...new Set([String(fingerprint), ...journal.sent])].slice(0, MAX_SENT);
    });

  const etags: string[] = [];
  for (const range of ranges) {
    const part = await contents.read(range);
    await fingerprint.add(part);
    if (!upload) {
      noteSent();
      const put = () => sources.call(source, "put", key, expected, part, metadata);
      return requireWritten(await change(mount, path, put));
    }
    etags.push(await sources.call(source, "putPart", key, upload, etags.length + 1, part));
    yield;
  }
  noteSent();
  // Not every source heeds the condition.
  const isUnchanged = ((await sources.call(source, "head", key))?.etag ?? null) === expected;
  const etag = requireWritten(
    isUnchanged && upload
      ? await sources.call(source, "completeUpload", key, expected, upload, etags)
      : undefined,
  );
  dirty.amend(path, (journal) => Object.assign(journal, { upload: undefined }));
  return etag;
}

/** A copy of an object keeps what that carries. */
async function metadataFor(
  { sources }: MountContext,
  key: string,
  originals: readonly Target[],
): Promise<Metadata> {
  for (const original of originals) {
    const metadata = await sources.call(original.source, "metadata", original.key);
    if (metadata) return metadata;
  }
  return { "content-type": contentTypeOf(key) };
}

/** Says whether the key is free now. It is not, if somebody else's version has it. */
export async function* withdraw(mount: MountContext, path: string, target: Target): Job<boolean> {
  const etag = yield* claim(mount, path, target);
  const { source, key } = target;
  if (etag) await change(mount, path, () => mount.sources.call(source, "delete", key, etag));
  return etag !== undefined;
}

export async function abortUpload({ dirty, sources }: MountContext, path: string): Promise<void> {
  const { upload } = dirty.journalOf(path);
  if (!upload) return;
  if (sources.find(upload.source))
    await sources.call(upload.source, "abortUpload", upload.key, upload.id);
  dirty.amend(path, (journal) => Object.assign(journal, { upload: undefined }));
}

/** Unless it is answered, the path has to rest: a late delete would take a newer version with it. */
async function change<T>({ dirty, runtime }: MountContext, path: string, call: () => Promise<T>) {
  const rest = (restsUntil: number | undefined) =>
    dirty.amend(path, (journal) => Object.assign(journal, { restsUntil }));
  rest(runtime.now() + LATE_MS);
  const result = await call().catch((error: unknown) => {
    rest(runtime.now() + LATE_MS);
    throw error;
  });
  rest(undefined);
  return result;
}

/** The etag that the key has, if that is ours to replace: the one we knew, or a put of our own. */
async function* claim(
  mount: MountContext,
  path: string,
  target: Target,
): Job<string | null | undefined> {
  const current = await mount.sources.call(target.source, "head", target.key);
  if (!current) return null;
  const isOurs = current.etag === target.etag || (yield* wasSent(mount, path, target, current));
  return isOurs ? current.etag : undefined;
}

async function* wasSent(
  mount: MountContext,
  path: string,
  target: Target,
  { etag, size }: Version,
): Job<boolean> {
  const { sent } = mount.dirty.journalOf(path);
  if (!sent.some((it) => it.startsWith(`${size} `))) return false;
  const fingerprint = new Fingerprint();
  for (const range of partRanges(size)) {
    const part =
      size === 0 ? new Uint8Array() : await mount.sources.read([{ ...target, etag }], range);
    if (!part) throw changedAtSource();
    await fingerprint.add(part);
    yield;
  }
  return sent.includes(String(fingerprint));
}

/** The next try looks again, and finds out whose version it is. */
function requireWritten(etag: string | undefined): string {
  if (etag === undefined) throw changedAtSource();
  return etag;
}
