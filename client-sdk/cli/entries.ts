/** Listings with sizes and times, which `node:fs` has no call for. */
import { FsError } from "../../protocol/model/errors.ts";
import type { ListedEntry, Stat } from "../../protocol/wire/results.ts";
import { join, type Listing, type TreeOptions } from "../fs/walk/listing.ts";
import { listTree } from "../fs/walk/tree.ts";
import { reportAs } from "../node-api/calls.ts";
import { pagesOf } from "../routing/listing.ts";
import type { Context } from "./context.ts";

/** A directory's entry has no `stat`. */
export async function* entriesIn({ session }: Context, path: string): AsyncGenerator<ListedEntry> {
  const pages = pagesOf(session.router, path, { withStats: true });
  for (;;) {
    const { value } = await reportAs({ syscall: "scandir", path }, () => pages.next());
    if (!value) return;
    yield* value;
  }
}

/** Walks a tree. By default, a subdirectory that cannot be read is reported and left out. */
export async function* listingsIn(
  { session, output }: Context,
  path: string,
  options: TreeOptions,
): AsyncGenerator<Listing> {
  const onError = (below: string, error: unknown) => {
    const site = { syscall: "scandir", path: join(path, below) };
    output.carryOnAfter(
      error instanceof FsError ? new FsError(error.code, error.detail, site) : error,
    );
  };
  const listings = listTree(session.router, path, { onError, ...options });
  for (;;) {
    const { value } = await reportAs({ syscall: "scandir", path }, () => listings.next());
    if (!value) return;
    yield value;
  }
}

export async function statOf({ session }: Context, path: string, follow: boolean): Promise<Stat> {
  const ask = () => session.router.call("stat", path, { follow });
  return (await reportAs({ syscall: follow ? "stat" : "lstat", path }, ask)).value;
}
