/**
 * A watch's cursor: how far it has read each log, as a string that users may store. Its format is
 * frozen.
 */
import * as v from "valibot";
import { childSlot, ROOT_SLOT } from "../../protocol/format/slots.ts";
import { count, shardDepth, slot } from "../../protocol/wire/fields.ts";
import { wrongValue } from "../node-api/arguments.ts";

/** How far a watcher has read one log. In a recursive watch, `slot` is a shard's index. */
export interface Position {
  slot: number;
  /** The shard depth that the log's shard had when it last answered. */
  depth: number;
  /** The number of the last event read. It is `undefined` until the shard has first answered. */
  after: number | undefined;
}

export interface Subject {
  path: string;
  recursive: boolean;
}

const triples = v.pipe(v.array(v.strictTuple([slot, shardDepth, count])), v.minLength(1));

/** A hash of what is watched, so that one watch's cursor is not taken for another's. */
function tagOf({ path, recursive }: Subject): string {
  return childSlot(ROOT_SLOT, `${recursive} ${path.normalize()}`).toString(36);
}

export function formatCursor(subject: Subject, positions: readonly Position[]): string {
  const parts = positions.map(({ slot, depth, after = 0 }) =>
    [slot, depth, after].map((number) => number.toString(36)).join("-"),
  );
  return [tagOf(subject), ...parts].join(".");
}

export function parseCursor(subject: Subject, cursor: string): Position[] {
  const [tag, ...parts] = cursor.split(".");
  const numbers = parts.map((part) => part.split("-").map((digits) => Number.parseInt(digits, 36)));
  if (tag !== tagOf(subject) || !v.is(triples, numbers)) {
    throw wrongValue("options.cursor", "is not from a watch of this path, with these options");
  }
  return numbers.map(([slot, depth, after]) => ({ slot, depth, after }));
}
