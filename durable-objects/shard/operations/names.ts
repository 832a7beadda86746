import { toUtf8 } from "../../../protocol/bytes.ts";
import { FsError } from "../../../protocol/errors.ts";
import { LIMITS } from "../../../protocol/limits.ts";
import { checkText } from "../../../protocol/path.ts";
import { Detour } from "../../common/detour.ts";
import { planMkdir, planRemove, planRename, planRmdir, type Site } from "../../common/plans.ts";
import { carryOut, SPANS } from "./carry-out.ts";
import { type Handler, makeWay, type Request, requireMatch } from "./request.ts";

export const symlink: Handler<"symlink"> = (request, { at, target }) => {
  const { store, resolve } = request;
  if (target === "") throw new FsError("ENOENT");
  checkText(target, "a symlink's target", LIMITS.pathBytes - 1);
  const { keys, directory, ending, name, key, entry } = resolve.place(at);
  if (entry || ending === "self") throw new FsError("EEXIST");
  if (ending === "slash") throw new FsError("ENOENT");
  makeWay(request, keys, "name");
  store.requireRoom();

  const data = toUtf8(target);
  const place = { parent: directory.ino, name, key };
  const link = store.entries.draft(place, "symlink", store.totals.newIno(), 0o777);
  store.entries.insert({ ...link, data, size: data.length });
  store.skeleton.touch(directory.ino);
  return null;
};

export const unlink: Handler<"unlink"> = (request, { at, ifMatch }) => {
  const { store, resolve } = request;
  const { keys, directory, ending, entry } = resolve.place(at);
  if (ending === "self" || entry?.kind === "directory") throw new FsError("EISDIR");
  requireMatch(entry, ifMatch);
  if (!entry) throw new FsError("ENOENT");
  if (ending === "slash") throw new FsError("ENOTDIR");
  makeWay(request, keys, "name");
  store.reservations.vacate(keys);
  store.entries.destroy(entry);
  store.skeleton.touch(directory.ino);
  return null;
};

export const mkdir: Handler<"mkdir"> = (request, { at, mode }) =>
  carryOut(request, planMkdir(request.resolve.site(at), mode, request.store.totals.newIno()));

export const rmdir: Handler<"rmdir"> = (request, { at }) =>
  carryOut(request, planRmdir(request.resolve.site(at)));

export const remove: Handler<"remove"> = (request, { at }) =>
  carryOut(request, planRemove(request.resolve.site(at)));

export const rename: Handler<"rename"> = (request, args) => {
  const from = request.resolve.site(args.at);
  return carryOut(request, planRename(from, destination(request, args.to), args));
};

function destination({ resolve }: Request, to: string): Site {
  const { home } = resolve;
  try {
    return resolve.site(to);
  } catch (thrown) {
    if (!(thrown instanceof Detour)) throw thrown;
    const { reply } = thrown;
    throw reply.kind === "symlink" ? new Detour({ ...reply, argument: "to" }) : SPANS;
  } finally {
    resolve.home = home;
  }
}
