import type { Keys } from "../../../../protocol/model/keys.ts";
import type { Runtime } from "../../../../protocol/model/runtime.ts";
import type { Changer } from "../../change/changer.ts";
import { proposeAt } from "../../change/proposal.ts";
import type { Handler } from "../../handler.ts";
import type { Entries } from "../../rows/entries.ts";
import { encodeLiveState, requireWriter } from "./live-state.ts";

interface Deps {
  runtime: Runtime;
  changer: Pick<Changer, "change">;
  entries: Pick<Entries, "update">;
  /**
   * The tokens of all the DAV locks on a path. A writer that began before a lock may still finish.
   */
  tokensCovering(keys: Keys): string[];
}

/** Renews the lease of a live file's writer, or ends it. */
export function tendLiveHandler({
  runtime,
  changer,
  entries,
  tokensCovering,
}: Deps): Handler<"tendLive"> {
  return ({ resolve }, { at, writer, state }) => {
    const path = resolve.inode(at, false);
    const { entry } = path;
    const now = runtime.now();
    requireWriter(entry, writer, now);
    const live = encodeLiveState(writer, state, now);
    if (state === "open") {
      // A renewal is no change: no cache holds a live file, and no watcher wants to hear of it.
      entries.update(entry, { ...entry, live });
    } else {
      const proposal = proposeAt(path, "edit", tokensCovering(path.keys));
      changer.change(proposal, ({ files }) => files.edit(entry, { live }));
    }
    return null;
  };
}
