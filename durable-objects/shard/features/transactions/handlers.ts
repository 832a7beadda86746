import { concatBytes, fromUtf8 } from "../../../../protocol/model/bytes.ts";
import type { Arguments, Result } from "../../../../protocol/wire/operations.ts";
import { CommitPlanner, whenUnclaimable } from "../../../plans/commit-planner.ts";
import { joinPlans } from "../../../plans/namespace.ts";
import { EarlyReply } from "../../../rpc/early-reply.ts";
import { carryOut, SPANS } from "../../commit/local-commit.ts";
import { list } from "../../handlers/listing.ts";
import { read } from "../../handlers/reads.ts";
import { statAt } from "../../namespace/resolver.ts";
import type { CallContext, Handler } from "../../request.ts";
import { type Observation, printOf, renew, requireUnchanged, sight } from "./observation.ts";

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
    const blueprint = new CommitPlanner(args, data, caller.scope);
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
function describe(sighting: Observation): Result<"observe">["found"] {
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

function wanted(
  request: CallContext,
  sighting: Observation,
  { at, wants, after }: Arguments<"observe">,
) {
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
    throw thrown instanceof EarlyReply && thrown.reply.kind === "elsewhere" ? SPANS : thrown;
  }
}
