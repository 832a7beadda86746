import { FsError } from "../../../../protocol/model/errors.ts";
import { planRenew, planReserve } from "../../../plans/dav-locks.ts";
import { carryOut } from "../../commit/local-commit.ts";
import { write } from "../../handlers/writes.ts";
import type { Handler } from "../../request.ts";
import { requireNotLive } from "../live-files/live-state.ts";

export const reserve: Handler<"reserve"> = (request, args) => {
  const { store, resolve } = request;
  const { at, create } = args;
  const { entry, ending } = resolve.place(at);
  const exists = entry !== undefined || ending === "self";
  if (exists && create === "only") throw new FsError("EEXIST");
  requireNotLive(entry, store.now());
  const created = exists ? null : write(request, { at, create, mode: 0o644, position: "replace" });
  carryOut(request, planReserve(resolve.site(at), args, store.now()));
  return created;
};

export const renew: Handler<"renew"> = (request, args) =>
  carryOut(request, planRenew(request.resolve.site(args.at), args, request.store.now()));
