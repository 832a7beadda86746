import { concatBytes, fromUtf8 } from "../../../protocol/bytes.ts";
import type { Arguments } from "../../../protocol/operations.ts";
import type { Result } from "../../../protocol/results.ts";
import { Blueprint, whenUnclaimable } from "../../common/blueprint.ts";
import { Detour } from "../../common/detour.ts";
import { joinPlans } from "../../common/plans.ts";
import { statAt } from "../resolver.ts";
import {
  printOf,
  renew,
  requireUnchanged,
  type Sighting,
  sight,
} from "../transactions/sighting.ts";
import { carryOut, SPANS } from "./carry-out.ts";
import { list } from "./listing.ts";
import { read } from "./reads.ts";
import type { Handler, Request } from "./request.ts";

export const observe: Handler<"observe"> = (request, args) => {
  const { store, resolve, caller } = request;
  const sighting = sight(resolve, args.at, args.wants !== undefined);
  const { keys, ending, directory, isCutShort } = sighting;
  const listing = ending === "self" && args.wants !== undefined;
  if (args.lock && caller.scope.access === "write" && !isCutShort && ending !== "self") {
    store.writeLocks.take(keys, args.lock);
  }
  return {
    depth: keys.length,
    found: describe(sighting),
    ...(!isCutShort && wanted(request, sighting, args)),
    slot: directory.slot,
    print: printOf(sighting, listing),
    lease: store.versions.leaseOf(keys, listing),
  };
};

export const verify: Handler<"verify"> = ({ store, resolve }, { reads }) =>
  ifAllHere(() => reads.map((each) => renew(store, resolve, each)));

export const commit: Handler<"commit"> = (request, args) =>
  ifAllHere(() => {
    const { store, resolve, caller, data } = request;
    const blueprint = new Blueprint(args, data, caller.scope);
    for (const each of args.reads) requireUnchanged(resolve, each);
    const sites = blueprint.claims.map(({ at }) => {
      try {
        return resolve.site(at);
      } catch (thrown) {
        throw whenUnclaimable(thrown);
      }
    });
    const inos = Array.from({ length: blueprint.newDirectories }, () => store.totals.newIno());
    return carryOut(request, joinPlans(blueprint.plan(sites, inos)), args.holder);
  });

export const unlock: Handler<"unlock"> = ({ store }, { holder }) => {
  store.writeLocks.release(holder);
  return null;
};

/** What stands in a path's way may lie outside the caller's scope, so it tells little of that. */
function describe(sighting: Sighting): Result<"observe">["found"] {
  const { ending, entry, isCutShort } = sighting;
  if (ending === "self") return { name: "", kind: "directory", stat: statAt(sighting) };
  if (!entry) return undefined;
  const { name, kind, data } = entry;
  return {
    name,
    kind,
    stat: isCutShort || kind === "directory" ? undefined : statAt(sighting),
    target: kind === "symlink" ? fromUtf8(data) : undefined,
  };
}

function wanted(request: Request, sighting: Sighting, { at, wants, after }: Arguments<"observe">) {
  const { ending, directory, entry } = sighting;
  const isFile = entry?.kind === "file";
  if (wants === "bytes" && isFile) return { extents: read(request, { at }).extents };
  if (wants === "names" && ending === "self") {
    const { entries, more } = list(request, { at, after });
    return { entries, more };
  }
  if (wants !== "xattrs" || !(isFile || ending === "self")) return undefined;
  const all = request.store.xattrs.all((entry ?? directory).ino);
  request.replyData = concatBytes(all.map(({ value }) => value));
  return { xattrs: all.map(({ name, value }): [string, number] => [name, value.length]) };
}

function ifAllHere<T>(work: () => T): T {
  try {
    return work();
  } catch (thrown) {
    throw thrown instanceof Detour && thrown.reply.kind === "elsewhere" ? SPANS : thrown;
  }
}
