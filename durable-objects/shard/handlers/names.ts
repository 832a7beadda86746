import { toUtf8 } from "../../../protocol/model/bytes.ts";
import {
  checkRemove,
  checkSymlink,
  checkSymlinkTarget,
  checkUnlink,
} from "../../../protocol/model/rules.ts";
import { readOnly } from "../../../protocol/model/scope.ts";
import {
  planMkdir,
  planRemove,
  planRename,
  planRmdir,
  type ResolvedForPlan,
} from "../../plans/namespace.ts";
import { EarlyReply } from "../../rpc/early-reply.ts";
import { carryOut, SPANS } from "../commit/local-commit.ts";
import { type CallContext, type Handler, requireMatch } from "../request.ts";

export const symlink: Handler<"symlink"> = (request, { at, target }) => {
  const { store, resolve } = request;
  checkSymlinkTarget(target);
  const free = resolve.place(at);
  checkSymlink(free);
  const { keys, directory, name, key } = free;
  store.makeWay(keys, "name", request.tokens);
  store.requireRoom();

  const data = toUtf8(target);
  store.quota.requireGrowth({ bytes: data.length, names: 1 });
  const place = { parent: directory.ino, name, key };
  const link = store.entries.draft(place, "symlink", store.totals.newIno(), 0o777);
  store.entries.insert({ ...link, data, size: data.length });
  store.skeleton.touch(directory.ino);
  store.changed(keys, "name", directory.slot);
  return null;
};

export const unlink: Handler<"unlink"> = (request, { at, ifMatch }) => {
  const { store, resolve } = request;
  const place = resolve.place(at);
  const entry = checkUnlink(place, () => requireMatch(place.entry, ifMatch));
  const { keys, directory } = place;
  store.makeWay(keys, "name", request.tokens);
  store.reservations.vacate(keys);
  store.entries.destroy(entry);
  store.skeleton.touch(directory.ino);
  store.changed(keys, "name", directory.slot);
  return null;
};

export const mkdir: Handler<"mkdir"> = (request, { at, mode }) =>
  carryOut(request, planMkdir(request.resolve.site(at), mode, request.store.totals.newIno()));

export const rmdir: Handler<"rmdir"> = (request, { at }) =>
  carryOut(request, planRmdir(request.resolve.site(at)));

export const remove: Handler<"remove"> = (request, { at }) =>
  carryOut(request, planRemove(request.resolve.site(at)));

/** Of the locks on files further down, it sees only those that this shard keeps. */
export const removable: Handler<"removable"> = ({ store, resolve, caller, tokens }, { at }) => {
  if (caller.scope.access !== "write") throw readOnly();
  const place = resolve.place(at);
  checkRemove(place);
  store.reservations.requireNaming(place.keys, tokens);
  store.mountPoints.requireNoneBelow(place.keys);
  return null;
};

export const rename: Handler<"rename"> = (request, args) => {
  const from = request.resolve.site(args.at);
  return carryOut(request, planRename(from, destination(request, args.to), args));
};

function destination({ resolve }: CallContext, to: string): ResolvedForPlan {
  const { home } = resolve;
  try {
    return resolve.site(to);
  } catch (thrown) {
    if (!(thrown instanceof EarlyReply)) throw thrown;
    const { reply } = thrown;
    throw reply.kind === "symlink" ? new EarlyReply({ ...reply, argument: "to" }) : SPANS;
  } finally {
    resolve.home = home;
  }
}
