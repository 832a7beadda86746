import { useEffect, useState } from "preact/hooks";
import type { Entry, Volume } from "../server/volume.ts";
import { explain } from "../ui/explain.ts";
import { formatNumber } from "../ui/format.ts";
import { Store, useStore } from "../ui/store.ts";

/** Firefox cannot scroll much further. */
const MAX_ENTRIES = 300_000;
const REDRAW_MS = 400;

interface Listing {
  entries: readonly Entry[];
  isLoading: boolean;
  problem?: string;
}

const changes = new Store(0);

/** Lists the folder on show again. It may no longer be the one in which the work began. */
export function refresh(): void {
  changes.value++;
}

/** The first listing shows as it arrives. A later one replaces it only when it is whole. */
export function useListing(volume: Volume, path: string): Listing {
  const [listing, setListing] = useState<Listing>({ entries: [], isLoading: true });
  const revision = useStore(changes);

  useEffect(() => {
    const stop = new AbortController();
    const entries: Entry[] = [];
    const load = async (): Promise<Listing> => {
      let shownAt = -Infinity;
      for await (const page of volume.list(path, stop.signal)) {
        entries.push(...page);
        if (entries.length > MAX_ENTRIES) {
          const problem = `Only the first ${formatNumber(MAX_ENTRIES)} items are shown. “durafs ls” lists them all.`;
          return { entries: entries.slice(0, MAX_ENTRIES), isLoading: false, problem };
        }
        if (performance.now() - shownAt < REDRAW_MS) continue;
        shownAt = performance.now();
        setListing((old) => (old.isLoading ? { ...old, entries: [...entries] } : old));
      }
      return { entries, isLoading: false };
    };
    void load()
      .catch((error: unknown) => ({ entries: [], isLoading: false, problem: explain(error) }))
      .then((loaded) => stop.signal.aborted || setListing(loaded));
    return () => stop.abort();
  }, [volume, path, revision]);

  return listing;
}
