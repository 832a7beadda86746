/**
 * What a transaction asks a shard about one path, and what it gets back. Two requests with the same
 * id are about the same item of the read set.
 */
import { keyOf } from "../../protocol/model/path.ts";
import type { Arguments } from "../../protocol/wire/operations.ts";
import type { Outcome } from "../routing/router.ts";

/** What to ask about a path, beyond which entry has its name. */
export interface ObserveOptions {
  wants?: Arguments<"observe">["wants"];
  /**
   * The request is about a directory itself and not its name, so it goes to that directory's shard.
   */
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
