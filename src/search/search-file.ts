/** Searches a file that its shard cannot: one with chunks, in a mount, or with many matches. */
import { Download } from "../../client-sdk/data/download.ts";
import { fetchLayout } from "../../client-sdk/data/layout.ts";
import type { ClientParts } from "../../client-sdk/session/client-session.ts";
import { bulkMemory } from "../../durable-objects/blobs/byte-budget.ts";
import { HEAD_BYTES, isBinary, LineSearch } from "../../durable-objects/search/line-search.ts";
import { Pattern } from "../../durable-objects/search/pattern.ts";
import { sha256, toHex } from "../../protocol/model/bytes.ts";
import { FsError } from "../../protocol/model/errors.ts";
import { KiB, LIMITS, MiB } from "../../protocol/model/limits.ts";
import type { FileSearch, FoundInFile } from "../../protocol/wire/grep.ts";

/** What one request may cost. With a simple pattern, that is 16 MiB of the file. */
const PER_REQUEST = { steps: 16 * MiB, characters: MiB / 2 };
/** Each part may have taken a subrequest, and a file that was patched all over has small ones. */
const STEPS_PER_PART = PER_REQUEST.steps / 500;
/** A long line is held as parts, joined, as text, as a result and in the reply. */
const COPIES_OF_A_LINE = 6;
const DIGEST_BYTES = KiB;

/** Searches the next part of a file. All of that part is from one version. */
export async function searchFile(
  { router, chunks }: ClientParts,
  { path, query, cursor, within }: FileSearch,
  signal?: AbortSignal,
): Promise<FoundInFile> {
  const volume = { router: within ? router.confinedTo(within) : router, chunks };
  const search = new LineSearch(Pattern.of(query), query, PER_REQUEST, cursor?.progress);
  const { offset } = search.progress;
  const start = Math.max(0, offset - DIGEST_BYTES);
  // As a follower, it can also read what the dead writer of a live file has left.
  const layout = await fetchLayout(volume.router, path, start, undefined, signal, "follow");
  const file = new Download(volume, layout, { start, signal });
  const { size, etag } = file.stat;
  // A log that has only grown since the last part is searched on.
  if (cursor && cursor.etag !== etag && cursor.digest !== (await digestBefore(file, offset))) {
    throw new FsError("ESTALE", "the file was rewritten while it was being searched");
  }

  const held = file.heldBytes + COPIES_OF_A_LINE * Math.min(size, LIMITS.grepLineBytes);
  const room = await bulkMemory.reserve(held);
  await feed(search, file, offset).finally(() => room.release());
  const { lines, progress, isDone } = search;
  if (isDone) return { lines };
  return { lines, cursor: { progress, etag, digest: await digestBefore(file, progress.offset) } };
}

async function feed(search: LineSearch, file: Download, offset: number): Promise<void> {
  // The head is read by itself, so that no more than that is fetched of a binary file.
  if (offset === 0) {
    const head = await read(file, 0, HEAD_BYTES);
    if (isBinary(head)) return search.end();
    search.push(head);
  }
  if (search.isDone || search.isSpent) return;
  for await (const part of file.narrow(offset || HEAD_BYTES, Infinity).parts()) {
    search.cost.steps += Math.max(0, STEPS_PER_PART - part.length);
    search.push(part);
    if (search.isDone || search.isSpent) return;
  }
  search.end();
}

async function digestBefore(file: Download, offset: number): Promise<string> {
  return toHex(await sha256(await read(file, Math.max(0, offset - DIGEST_BYTES), offset)));
}

function read(file: Download, start: number, end: number) {
  const range = file.narrow(start, end);
  return range.readInto(new Uint8Array(range.length));
}
