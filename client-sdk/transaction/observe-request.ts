import { keyOf } from "../../protocol/model/path.ts";
import type { Arguments } from "../../protocol/wire/operations.ts";
import type { Outcome } from "../routing/router.ts";

/** What a call would like to know of a path, beyond what has its name. */
export interface ObserveOptions {
  wants?: Arguments<"observe">["wants"];
  /** It is about a directory itself, and so for that directory's shard. */
  isSelf?: boolean | undefined;
  isWrite?: boolean | undefined;
}

export interface ObserveRequest extends ObserveOptions {
  names: readonly string[];
}

export type Observation = Outcome<"observe">;

/** Names what a request is about, in the read set, the read cache and the write locks. */
export function idOf({ names, isSelf, wants }: ObserveRequest): string {
  return `${isSelf ? (wants ? "listing" : "self") : ""}/${keyOf(names.join("/"))}`;
}
