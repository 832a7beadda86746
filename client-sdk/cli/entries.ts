/** Listings with sizes and times, which `node:fs` has no call for. */
import type { ListedEntry, Stat } from "../../protocol/wire/results.ts";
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

export async function statOf({ session }: Context, path: string, follow: boolean): Promise<Stat> {
  const ask = () => session.router.call("stat", path, { follow });
  return (await reportAs({ syscall: follow ? "stat" : "lstat", path }, ask)).value;
}
