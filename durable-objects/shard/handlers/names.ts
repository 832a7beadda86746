/**
 * The handlers that make or remove a name and never concern another shard. Those that can, such as
 * `mkdir` and `rename`, have planners instead: see `plans/planners.ts`.
 */

import { toUtf8 } from "../../../protocol/model/bytes.ts";
import {
  checkRemove,
  checkSymlink,
  checkSymlinkTarget,
  checkUnlink,
} from "../../../protocol/model/rules.ts";
import { readOnly } from "../../../protocol/model/scope.ts";
import type { Changer } from "../change/changer.ts";
import { type Guard, proposeAt } from "../change/proposal.ts";
import type { Handlers } from "../handler.ts";
import { newNameAt } from "../namespace/resolver.ts";
import { requireMatch } from "../namespace/stat.ts";
import type { Capacity } from "../rows/capacity.ts";

interface Deps {
  capacity: Capacity;
  changer: Pick<Changer, "change">;
  /** The guards that refuse a change outright. The others only make it wait. */
  refusingGuards: readonly Guard[];
}

export function nameHandlers({ capacity, changer, refusingGuards }: Deps) {
  return {
    symlink({ resolve, tokens }, { at, target }) {
      checkSymlinkTarget(target);
      const path = resolve.name(at);
      checkSymlink(path);
      const proposal = proposeAt(path, "create", tokens, () => {
        capacity.requireRoom();
        return { bytes: toUtf8(target).length, names: 1 };
      });
      changer.change(proposal, ({ files }) => files.create(newNameAt(path), { target }));
      return null;
    },

    unlink({ resolve, tokens }, { at, ifMatch }) {
      const path = resolve.name(at);
      const entry = checkUnlink(path, () => requireMatch(path.entry, ifMatch));
      changer.change(proposeAt(path, "remove", tokens), ({ files }) => files.remove(entry));
      return null;
    },

    /** Of the DAV locks on files further down, it sees only those that this shard keeps. */
    removable({ resolve, caller, tokens }, { at }) {
      if (caller.scope.access !== "write") throw readOnly();
      const path = resolve.name(at);
      checkRemove(path);
      for (const guard of refusingGuards) guard.check(proposeAt(path, "remove", tokens));
      return null;
    },
  } satisfies Partial<Handlers>;
}
