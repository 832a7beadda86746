import { MINUTE } from "../../../protocol/model/limits.ts";
import type { Job } from "../background.ts";
import { join } from "../state/paths.ts";
import type { MountContext } from "../wiring.ts";

const RETRY_MS = MINUTE;

/** Goes through every file, to find those that are in a draining source or lack a copy. */
export async function* walk(mount: MountContext): Job {
  const { walkDue } = mount.state;
  const { dirty, runtime } = mount;
  try {
    yield* visit(mount, "");
    // Unless another was asked for meanwhile.
    if (mount.state.walkDue === walkDue) mount.update({ walkDue: undefined });
  } catch (error) {
    dirty.report("", `not all files could be checked yet: ${Object(error).detail ?? error}`);
    mount.update({ walkDue: runtime.now() + RETRY_MS });
  }
}

async function* visit(mount: MountContext, path: string): Job {
  const { explorer, tree, dirty, db } = mount;
  yield* explorer.list(path);
  yield;
  for (const page of tree.pagesOf(path)) {
    db.transact(() => {
      for (const { key } of page) {
        dirty.balance(join(path, key));
        reportHidden(mount, join(path, key));
      }
    });
    for (const { key, kind } of page)
      if (kind === "directory") yield* visit(mount, join(path, key));
    yield;
  }
}

function reportHidden({ inventory, state, dirty }: MountContext, path: string): void {
  if (state.draining.length === 0 || dirty.find(path)) return;
  const [shown] = inventory.copiesAt(path);
  for (const { source, blob } of inventory.at(path).files) {
    if (blob === shown?.blob || !state.draining.includes(source)) continue;
    dirty.report(path, `it stays in "${source}", since something else of its name hides it`);
  }
}
