import * as v from "valibot";
import { childSlot, ROOT_SLOT } from "../../protocol/format/slots.ts";
import { count, shardDepth, slot } from "../../protocol/wire/fields.ts";
import { wrongValue } from "../node-api/arguments.ts";

/** How far a watcher has read one log. A recursive one's `slot` is a shard's index. */
export interface Position {
  slot: number;
  /** Of that shard, when it last answered. */
  depth: number;
  /** Nothing, until the shard has said where its log ends. */
  after: number | undefined;
}

export interface Subject {
  path: string;
  recursive: boolean;
}

const triples = v.pipe(v.array(v.strictTuple([slot, shardDepth, count])), v.minLength(1));

/** So that one watch's cursor is not taken for another's. */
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
