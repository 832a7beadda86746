import { planAttach } from "../../plans/mounts.ts";
import { carryOut, SPANS } from "../commit/local-commit.ts";
import type { Handler } from "../request.ts";

export const attach: Handler<"attach"> = (request, args) => {
  const { store, resolve, caller } = request;
  const plan = planAttach(args, caller.scope);
  if (store.range.depth > 0) throw SPANS;
  return carryOut(
    request,
    args.isAttached ? planAttach(args, caller.scope, resolve.site(args.at)) : plan,
  );
};

/** A mount does its part before this runs, and anywhere else a write is as final as it gets. */
export const flush: Handler<"flush"> = ({ resolve }, { at }) => {
  resolve.inode(at, true);
  return null;
};

/** Only an object in a bucket has any, and its mount fills that in. */
export const metadata: Handler<"metadata"> = ({ resolve }, { at }) => {
  resolve.inode(at, true);
  return null;
};
