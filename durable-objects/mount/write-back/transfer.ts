/**
 * Writes or deletes one object in a source. It never replaces or deletes somebody else's version,
 * and any step can be repeated after a crash.
 */
import { MINUTE, SECOND } from "../../../protocol/model/limits.ts";
import { type Runtime, sleep } from "../../../protocol/model/runtime.ts";
import { bulkMemory } from "../../blobs/byte-budget.ts";
import type { Job } from "../jobs/job.ts";
import { SourceError, type Version } from "../sources/source.ts";
import type { DirtyPaths } from "../state/dirty.ts";
import { isLater } from "../state/inventory.ts";
import type { ObjectCopy } from "../state/journal.ts";
import { ChangedInSource, type Contents, Fingerprint, partRanges } from "./contents.ts";
import { hasSameBytes, type MetadataDeps, metadataFor } from "./metadata.ts";

/** How many fingerprints a journal keeps in `sent`. */
const MAX_SENT = 16;
/** The wait for memory is long, since giving up wastes the parts that have been sent. */
const MEMORY_WAIT_MS = MINUTE;
/** How long after its start or its failure a request may still take effect. */
const LATE_MS = 30 * SECOND;
/** A put or a delete is tried for about eight seconds before its path counts as failing. */
const RETRY = { tries: 6, firstMs: SECOND / 4, maxMs: 5 * SECOND };

export interface TransferDeps extends MetadataDeps {
  runtime: Runtime;
  dirty: Pick<DirtyPaths, "find" | "journalOf" | "amend">;
}

/** One file on its way to one key. */
export interface Transfer {
  path: string;
  stamp: string;
  contents: Contents;
  copy: ObjectCopy;
}

/**
 * Writes the file, and gives the copy as it is now, or nothing if another's version has the key.
 */
export async function* send(deps: TransferDeps, transfer: Transfer): Job<ObjectCopy | undefined> {
  const { path, stamp, contents, copy } = transfer;
  const isInParts = partRanges(contents.size).length > 1;
  const sent = yield* isInParts ? sendParts(deps, transfer) : sendWhole(deps, transfer);
  if (!sent) return undefined;
  const { source, key } = copy;
  const { etag, replaced } = sent;
  // Only the source knows what time it has given the object.
  const current = await deps.config.sources.call(source, "head", key);
  // Until `restsUntil`, an earlier try may still land with the same bytes and a later time.
  const { restsUntil = 0 } = deps.dirty.journalOf(path);
  const latest = restsUntil > deps.runtime.now() ? restsUntil : 0;
  const modified = current?.etag === etag ? Math.max(current.mtime, latest) : undefined;
  const mayBeSame = isInParts ? replaced?.size === contents.size : replaced?.etag === etag;
  return { source, key, etag, modified, holds: stamp, isUnconfirmed: mayBeSame || undefined };
}

/** Deletes a copy unless another's version has taken its key, and says whether the key is free. */
export async function* deleteCopy(
  deps: TransferDeps,
  path: string,
  copy: ObjectCopy,
): Job<boolean> {
  const { source, key, etag, modified } = copy;
  // An object with the same bytes has the same etag, and only its time tells that it is another.
  const isOurs = async function* (current: Version): Job<boolean> {
    if (modified === undefined) return yield* isReplaceable(deps, path, copy, current);
    return current.etag === etag && !isLater(current.mtime, modified);
  };
  return yield* deleteIf(deps, path, { source, key }, isOurs);
}

/** Deletes an object if `isOurs` says so, and says whether the key is free now. */
export async function* deleteIf(
  deps: TransferDeps,
  path: string,
  { source, key }: Pick<ObjectCopy, "source" | "key">,
  isOurs: (current: Version) => Job<boolean> | boolean,
): Job<boolean> {
  const { sources } = deps.config;
  for (let tried = 1; ; tried++) {
    const current = await sources.call(source, "head", key);
    if (!current) return true;
    const verdict = isOurs(current);
    if (!(typeof verdict === "boolean" ? verdict : yield* verdict)) return false;
    const call = () => sources.call(source, "delete", key, current.etag);
    if (await tryRequest(deps, path, tried, call)) return true;
    yield;
  }
}

export async function abortUpload(
  { dirty, config: { sources } }: TransferDeps,
  path: string,
): Promise<void> {
  const { upload } = dirty.journalOf(path);
  if (!upload) return;
  if (sources.find(upload.source))
    await sources.call(upload.source, "abortUpload", upload.key, upload.id);
  dirty.amend(path, (journal) => Object.assign(journal, { upload: undefined }));
}

interface Sent {
  etag: string;
  replaced: Version | null;
}

async function* sendWhole(deps: TransferDeps, transfer: Transfer): Job<Sent | undefined> {
  const { path, stamp, contents, copy } = transfer;
  const { source, key } = copy;
  for (let tried = 1; ; tried++) {
    const replaced = yield* versionToReplace(deps, path, copy);
    if (replaced === undefined) return undefined;
    const etag = await withPartMemory(contents.size, async () => {
      const bytes = await contents.read({ offset: 0, length: contents.size });
      const twin = replaced && hasSameBytes(replaced, bytes) ? copy : undefined;
      const metadata = await metadataFor(deps, { path, stamp, key }, twin);
      const fingerprint = new Fingerprint();
      await fingerprint.add(bytes);
      noteSending(deps, transfer, fingerprint);
      const expected = replaced?.etag ?? null;
      const put = () => deps.config.sources.call(source, "put", key, expected, bytes, metadata);
      return tryRequest(deps, path, tried, put);
    });
    if (etag) return { etag, replaced };
    yield;
  }
}

async function* sendParts(deps: TransferDeps, transfer: Transfer): Job<Sent | undefined> {
  const { dirty } = deps;
  const { sources } = deps.config;
  const { path, stamp, contents, copy } = transfer;
  const { source, key } = copy;
  const replaced = yield* versionToReplace(deps, path, copy);
  if (replaced === undefined) return undefined;
  const metadata = await metadataFor(deps, { path, stamp, key }, undefined);
  const id = await sources.call(source, "beginUpload", key, metadata);
  try {
    dirty.amend(path, (journal) => Object.assign(journal, { upload: { source, key, id } }));
    const fingerprint = new Fingerprint();
    const etags: string[] = [];
    for (const range of partRanges(contents.size)) {
      await withPartMemory(range.length, async () => {
        const part = await contents.read(range);
        await fingerprint.add(part);
        etags.push(await sources.call(source, "putPart", key, id, etags.length + 1, part));
      });
      yield;
    }
    noteSending(deps, transfer, fingerprint);
    const etag = yield* complete(deps, transfer, { id, etags, fingerprint, replaced });
    dirty.amend(path, (journal) => Object.assign(journal, { upload: undefined }));
    return { etag, replaced };
  } catch (error) {
    // An unmount has taken the journal away, perhaps before the upload's id was in it.
    if (!deps.config.state.settings) await sources.call(source, "abortUpload", key, id);
    throw error;
  }
}

async function* complete(
  deps: TransferDeps,
  { path, copy }: Transfer,
  upload: { id: string; etags: string[]; fingerprint: Fingerprint; replaced: Version | null },
): Job<string> {
  const { sources } = deps.config;
  const { source, key } = copy;
  const expected = upload.replaced?.etag ?? null;
  for (let tried = 1; ; tried++) {
    // Not every source heeds the condition on the etag, so it is checked here first.
    const current = await sources.call(source, "head", key);
    if ((current?.etag ?? null) !== expected) {
      // A try that seemed to fail may have gone through.
      const found = current && tried > 1 && (yield* fingerprintOf(deps, copy, current));
      if (!current || found !== String(upload.fingerprint)) throw new ChangedInSource();
      await abortUpload(deps, path);
      return current.etag;
    }
    const call = () =>
      sources.call(source, "completeUpload", key, expected, upload.id, upload.etags);
    const etag = await tryRequest(deps, path, tried, call);
    if (etag) return etag;
    yield;
  }
}

/**
 * Runs work within the isolate's memory budget, with room for a part and the chunks it is made of.
 */
function withPartMemory<T>(partBytes: number, work: () => Promise<T>): Promise<T> {
  return bulkMemory.run(2 * partBytes, work, MEMORY_WAIT_MS);
}

/** Records what is about to be sent. From then on the key may hold it, with an unknown time. */
function noteSending({ dirty }: TransferDeps, { path, copy }: Transfer, sent: Fingerprint): void {
  dirty.amend(path, (journal) => {
    journal.sent = [...new Set([String(sent), ...journal.sent])].slice(0, MAX_SENT);
    for (const it of journal.targets) if (it.source === copy.source) it.modified = undefined;
  });
}

/**
 * Makes one try at a put or a delete. It gives nothing if the caller should look at the key and try
 * again. A request that gets no answer may still land, and a late delete would take a newer version
 * with it. So `restsUntil` is set before the request, and put back only if its outcome is known.
 */
async function tryRequest<T>(
  { dirty, runtime }: TransferDeps,
  path: string,
  tried: number,
  call: () => Promise<T>,
): Promise<T | undefined> {
  const { restsUntil: earlier } = dirty.journalOf(path);
  const leaveAloneUntil = (restsUntil: number | undefined) =>
    dirty.amend(path, (journal) => Object.assign(journal, { restsUntil }));
  leaveAloneUntil(runtime.now() + LATE_MS);
  let result: T;
  try {
    result = await call();
  } catch (error) {
    const known = error instanceof SourceError ? error : undefined;
    leaveAloneUntil(known?.isSettled ? earlier : runtime.now() + LATE_MS);
    if (!known?.isTransient || tried >= RETRY.tries) throw error;
    const backOffMs = RETRY.firstMs * 2 ** (tried - 1);
    await sleep(runtime, Math.min(RETRY.maxMs, Math.max(backOffMs, known.retryAfterMs ?? 0)));
    return undefined;
  }
  leaveAloneUntil(earlier);
  if (!result && tried >= RETRY.tries) throw new ChangedInSource();
  return result;
}

/**
 * The version that the key has, if it is ours to replace. It gives null if the key is free, and
 * undefined if somebody else's version has it.
 */
async function* versionToReplace(
  deps: TransferDeps,
  path: string,
  copy: ObjectCopy,
): Job<Version | null | undefined> {
  const { runtime } = deps;
  const { sources } = deps.config;
  const look = () => sources.call(copy.source, "head", copy.key);
  let current = await look();
  // R2 takes one write a second to a key, and S3 tells two versions' times apart only by seconds.
  const latest = current ? current.mtime + (current.mtime % SECOND === 0 ? SECOND : 0) : 0;
  const pauseMs = Math.min(SECOND, latest + SECOND - runtime.now());
  if (pauseMs > 0) current = await sleep(runtime, pauseMs).then(look);
  if (!current) return null;
  return (yield* isReplaceable(deps, path, copy, current)) ? current : undefined;
}

/** Whether the key has the bytes that we knew of, or those of a put of our own. */
async function* isReplaceable(
  deps: TransferDeps,
  path: string,
  copy: ObjectCopy,
  current: Version,
): Job<boolean> {
  if (current.etag === copy.etag) return true;
  const { sent } = deps.dirty.journalOf(path);
  if (!sent.some((it) => it.startsWith(`${current.size} `))) return false;
  return sent.includes(yield* fingerprintOf(deps, copy, current));
}

async function* fingerprintOf(
  { config: { sources } }: TransferDeps,
  copy: ObjectCopy,
  { etag, size }: Version,
): Job<string> {
  const fingerprint = new Fingerprint();
  for (const range of partRanges(size)) {
    await withPartMemory(range.length, async () => {
      const part = size === 0 ? new Uint8Array() : await sources.read([{ ...copy, etag }], range);
      if (!part) throw new ChangedInSource();
      await fingerprint.add(part);
    });
    yield;
  }
  return String(fingerprint);
}
