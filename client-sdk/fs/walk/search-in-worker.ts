import { FsError, hasCode } from "../../../protocol/model/errors.ts";
import type { FoundInFile, FoundLine, Query } from "../../../protocol/wire/grep.ts";
import { reportAs } from "../../node-api/calls.ts";
import type { ClientSession } from "../../session/client-session.ts";

/** Has the Worker search a file, a part with each request. The first is sent at once. */
export function searchInWorker(
  { chunks, parts: { subtree } }: ClientSession,
  path: string,
  query: Query,
  signal: AbortSignal,
  ifGone: "skip" | "fail",
): AsyncIterable<FoundLine[]> {
  const search = { path: subtree?.toVolume(path) ?? path, within: subtree?.confinement, query };
  const ask = (cursor: FoundInFile["cursor"]) =>
    reportAs({ syscall: "grep", path }, async (): Promise<FoundInFile> => {
      try {
        return await chunks.search({ ...search, cursor }, signal);
      } catch (error) {
        if (hasCode(error, "ENOTSUP"))
          throw new FsError("ENOTSUP", "this server is too old to grep");
        if (!hasCode(error, "ENOENT", "ENOTDIR", "EISDIR")) throw error;
        // A part of its lines must not pass for all of them.
        if (cursor) throw new FsError("ESTALE", "it was moved or removed while it was searched");
        if (ifGone === "skip") return { lines: [] };
        throw error;
      }
    });
  const first = ask(undefined);
  // A failure is thrown when the reader reaches this file.
  first.catch(() => {});
  return {
    async *[Symbol.asyncIterator]() {
      for (let part = await first; ; part = await ask(part.cursor)) {
        yield part.lines;
        if (!part.cursor) return;
      }
    },
  };
}
