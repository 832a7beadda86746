import type { Sources } from "../sources/sources.ts";
import { isStorable } from "../state/paths.ts";

/** Whether a source has any key with this prefix, which is what makes a directory in a bucket. */
export async function hasKeysBelow(
  sources: Sources,
  source: string,
  prefix: string,
): Promise<boolean> {
  if (!isStorable(sources.find(source), prefix)) return false;
  for (let cursor: string | undefined; ; ) {
    const page = await sources.call(source, "list", { prefix, limit: 1, cursor });
    if (page.items.length > 0 || page.cursor === undefined) return page.items.length > 0;
    cursor = page.cursor;
  }
}
