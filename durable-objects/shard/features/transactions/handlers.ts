/**
 * The handlers that a user's transaction calls while it runs in its client. Its `commit` has a
 * planner instead: see `plans/transaction-planner.ts`.
 */

import { concatBytes, fromUtf8 } from "../../../../protocol/model/bytes.ts";
import type { Arguments, Result } from "../../../../protocol/wire/operations.ts";
import type { CallContext, Handler, Handlers } from "../../handler.ts";
import { ifAllHere } from "../../namespace/spanning.ts";
import { statAt } from "../../namespace/stat.ts";
import type { Xattrs } from "../../rows/xattrs.ts";
import { fingerprintObservation, type Observation, observePath, renewRead } from "./observation.ts";
import type { Versions } from "./versions.ts";
import type { WriteLocks } from "./write-locks.ts";

interface Deps {
  versions: Pick<Versions, "leaseOf">;
  writeLocks: Pick<WriteLocks, "take" | "release">;
  xattrs: Pick<Xattrs, "all">;
  read: Handler<"read">;
  list: Handler<"list">;
}

export function transactionHandlers({ versions, writeLocks, xattrs, read, list }: Deps) {
  /** The bytes, names or xattrs that were asked for along with the observation. */
  function wanted(
    call: CallContext,
    seen: Observation,
    { at, wants, after }: Arguments<"observe">,
  ) {
    const { ending, directory, entry } = seen;
    const isFile = entry?.kind === "file";
    if (wants === "bytes" && isFile) return { extents: read(call, { at }).extents };
    if (wants === "names" && ending === "self") {
      const { entries, more } = list(call, { at, after });
      return { entries, more };
    }
    if (wants !== "xattrs" || !(isFile || ending === "self")) return undefined;
    const all = xattrs.all((entry ?? directory).ino);
    call.replyData = concatBytes(all.map(({ value }) => value));
    return { xattrs: all.map(({ name, value }): [string, number] => [name, value.length]) };
  }

  return {
    observe(call, args) {
      const seen = observePath(call.resolve, args.at, args.wants !== undefined);
      const { keys, ending, directory, isCutShort } = seen;
      const listing = ending === "self" && args.wants !== undefined;
      if (args.lock && call.caller.scope.access === "write" && !isCutShort && ending !== "self") {
        writeLocks.take(keys, args.lock);
      }
      return {
        depth: keys.length,
        found: describe(seen),
        ...(!isCutShort && wanted(call, seen, args)),
        slot: directory.slot,
        print: fingerprintObservation(seen, listing),
        lease: versions.leaseOf(keys, listing),
      };
    },

    verify: ({ resolve }, { reads }) =>
      ifAllHere(() => reads.map((each) => renewRead(versions, resolve, each))),

    unlock(_, { holder }) {
      writeLocks.release(holder);
      return null;
    },
  } satisfies Partial<Handlers>;
}

/** What cuts a path short may lie outside the caller's scope, so its `stat` is not given. */
function describe(seen: Observation): Result<"observe">["found"] {
  const { ending, entry, isCutShort } = seen;
  if (ending === "self") return { name: "", kind: "directory", stat: statAt(seen) };
  if (!entry) return undefined;
  const { name, kind, data } = entry;
  return {
    name,
    kind,
    stat: isCutShort || kind === "directory" ? undefined : statAt(seen),
    target: kind === "symlink" ? fromUtf8(data) : undefined,
  };
}
