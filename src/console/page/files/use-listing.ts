import { useEffect, useState } from "preact/hooks";
import { Store, useStore } from "../ui/store.ts";
import type { Folder } from "./folder.ts";
import { type Listing, LiveListing } from "./live-listing.ts";

const changes = new Store(0);

/** Lists the folder on show again. It may no longer be the one in which the work began. */
export function refresh(): void {
  changes.value++;
}

/** The first listing shows as it arrives. A later one replaces it only when it is whole. */
export function useListing({ account, volume, path }: Folder): Listing {
  const [listing, setListing] = useState<Listing>({ entries: [], isLoading: true });
  const revision = useStore(changes);

  useEffect(() => {
    const live = new LiveListing({ account, volume, path }, (next) =>
      setListing((old) => (next.isLoading && !old.isLoading ? old : next)),
    );
    return () => live.close();
  }, [account, volume, path, revision]);

  return listing;
}
