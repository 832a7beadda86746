import { toUtf8 } from "../../../protocol/bytes.ts";
import { FsError } from "../../../protocol/errors.ts";
import { LIMITS } from "../../../protocol/limits.ts";
import { checkText } from "../../../protocol/path.ts";
import { Detour } from "../../common/detour.ts";
import {
  type Plan,
  planMkdir,
  planRemove,
  planRename,
  planRmdir,
  type Site,
} from "../../common/plans.ts";
import { apply, stage } from "../changes.ts";
import { type Handler, type Request, requireMatch } from "./request.ts";

const SPANS = new Detour({ kind: "spans" });

export const symlink: Handler<"symlink"> = ({ store, resolve }, { at, target }) => {
  if (target === "") throw new FsError("ENOENT");
  checkText(target, "a symlink's target", LIMITS.pathBytes - 1);
  const { directory, ending, name, key, entry } = resolve.place(at);
  if (entry || ending === "self") throw new FsError("EEXIST");
  if (ending === "slash") throw new FsError("ENOENT");
  store.requireRoom();

  const data = toUtf8(target);
  const place = { parent: directory.ino, name, key };
  const link = store.entries.draft(place, "symlink", store.totals.newIno(), 0o777);
  store.entries.insert({ ...link, data, size: data.length });
  store.skeleton.touch(directory.ino);
  return null;
};

export const unlink: Handler<"unlink"> = ({ store, resolve }, { at, ifMatch }) => {
  const { directory, ending, entry } = resolve.place(at);
  if (ending === "self" || entry?.kind === "directory") throw new FsError("EISDIR");
  requireMatch(entry, ifMatch);
  if (!entry) throw new FsError("ENOENT");
  if (ending === "slash") throw new FsError("ENOTDIR");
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

export const rename: Handler<"rename"> = (request, { at, to }) => {
  const from = request.resolve.site(at);
  return carryOut(request, planRename(from, destination(request, to)));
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

function carryOut({ store, resolve }: Request, { slots, paths, changes }: Plan): null {
  const isOwn = slots === "all" ? store.range.depth === 0 : slots.every((slot) => store.owns(slot));
  if (!isOwn) throw SPANS;
  resolve.await(paths, "subtree");
  for (const change of changes) stage(store, change);
  for (const change of changes) apply(store, change);
  return null;
}
