/** The operations that mean something only in a mount, which does their work itself. */
import type { CallContext, Handlers } from "../../handler.ts";

/** Outside a mount there is nothing to write back and no object, so only the path is checked. */
function requireExists({ resolve }: CallContext, { at }: { at: string | number }): null {
  resolve.inode(at, true);
  return null;
}

export const mountHandlers = {
  flush: requireExists,
  metadata: requireExists,
} satisfies Partial<Handlers>;
