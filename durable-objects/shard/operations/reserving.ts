import { FsError } from "../../../protocol/errors.ts";
import { planRenew, planReserve } from "../../common/reservation-plans.ts";
import { requireNotLive } from "../live.ts";
import { carryOut } from "./carry-out.ts";
import type { Handler } from "./request.ts";
import { write } from "./writes.ts";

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
