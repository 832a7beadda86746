import { useMemo, useState } from "preact/hooks";
import { childOf, parentOf } from "../../../../protocol/model/absolute-paths.ts";
import { goTo } from "../route.ts";
import type { Entry } from "../server/volume.ts";
import { countOf, formatNumber, quote } from "../ui/format.ts";
import { Problem } from "../ui/problem.tsx";
import { Task } from "../ui/tasks.ts";
import { Breadcrumbs } from "./breadcrumbs.tsx";
import { remove, rename } from "./changes.ts";
import { Columns } from "./columns.tsx";
import { FileList } from "./file-list.tsx";
import type { Folder } from "./folder.ts";
import { arrange, type Order } from "./order.ts";
import { useDrop } from "./picking.ts";
import { preview } from "./preview.tsx";
import { Toolbar } from "./toolbar.tsx";
import { upload } from "./upload.ts";
import { useListing } from "./use-listing.ts";
import { useSelection } from "./use-selection.ts";

export function FilesPage(folder: Folder) {
  const { account, volume, path } = folder;
  const mayWrite = account.identity.access === "write";
  const listing = useListing(folder);
  const [order, setOrder] = useState<Order>({ by: "name", isReversed: false });
  const [filter, setFilter] = useState("");
  const entries = useMemo(
    () => arrange(listing.entries, order, filter),
    [listing.entries, order, filter],
  );
  const selection = useSelection(entries);
  const isDropping = useDrop(mayWrite ? (picked) => upload(folder, picked) : undefined);
  const { chosen, cursor } = selection;
  const current = entries[cursor];

  const enter = (to: string) => goTo({ page: "files", volume: volume.name, path: to });
  const open = (entry: Entry) =>
    Task.attempt(`Open ${quote(entry.name)}`, async () => {
      const at = childOf(path, entry.name);
      const found = entry.kind === "symlink" ? await volume.find(at, true) : entry;
      if (!found) throw new Error("The symlink leads nowhere.");
      await (found.kind === "directory" ? enter(at) : preview(folder, found));
    });
  const shortcuts = {
    Backspace: () => enter(parentOf(path)),
    F2: () => mayWrite && current && rename(folder, current),
    Delete: () => mayWrite && current && remove(folder, chosen.length > 0 ? chosen : [current]),
  };

  return (
    <div class="page">
      <div class="bar">
        <Breadcrumbs {...folder} />
        <Toolbar folder={folder} chosen={chosen} />
      </div>
      <Problem text={listing.problem} />
      <div class={isDropping ? "files panel is-dropping" : "files panel"}>
        <Columns count={entries.length} selection={selection} order={order} onOrder={setOrder} />
        <FileList
          entries={entries}
          view={JSON.stringify([order, filter])}
          selection={selection}
          onOpen={open}
          shortcuts={shortcuts}
        />
        {entries.length === 0 && !listing.isLoading && !listing.problem && (
          <p class="empty">
            {filter
              ? "No name matches."
              : `This folder is empty.${mayWrite ? " Drop files or folders here." : ""}`}
          </p>
        )}
      </div>
      <div class="bar">
        <output class="hint">
          {listing.isLoading && "Loading… "}
          {chosen.length > 0 && `${formatNumber(chosen.length)} selected of `}
          {countOf(entries.length, "item")}
        </output>
        <span class="spacer" />
        <input
          type="search"
          aria-label="Filter by name"
          placeholder="Filter by name"
          onInput={({ currentTarget }) => setFilter(currentTarget.value)}
        />
      </div>
    </div>
  );
}
