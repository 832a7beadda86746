import { parentOf } from "../../protocol/model/absolute-paths.ts";
import { FsError } from "../../protocol/model/errors.ts";
import type { Stat } from "../../protocol/wire/results.ts";
import { etagHeader, ifConditionsHold, type Observation, type Pin } from "../files/conditions.ts";
import type { Condition, IfList } from "./if-header.ts";
import type { DavRequest } from "./request.ts";
import { inspectIfAny } from "./resources.ts";

interface State {
  stat: Stat | undefined;
  tokens: string[];
}

const NO_STATE: State = { stat: undefined, tokens: [] };

/** Throws unless the If header is true. Without one, it asks no shard anything. */
export async function evaluateIf(dav: DavRequest): Promise<Observation | undefined> {
  const { ifLists, urls, path } = dav;
  if (ifLists.length === 0) return undefined;
  const subjectOf = ({ tag }: IfList) => (tag === undefined ? path : urls.pathAt(tag, "If"));
  const destination = destinationOfUntagged(dav);
  const paths = [...new Set([...ifLists.map(subjectOf), destination])];
  const found = await Promise.all(paths.map((at) => (at ? stateOf(dav, at) : NO_STATE)));
  const stateAt = (at: string | undefined) => found[paths.indexOf(at)] ?? NO_STATE;

  const trueLists = ifLists.filter((list) => {
    const { stat, tokens } = stateAt(subjectOf(list));
    const others = list.tag === undefined ? stateAt(destination).tokens : [];
    return list.conditions.every((it) => holds(it, { stat, tokens: [...tokens, ...others] }));
  });
  if (trueLists.length === 0) {
    throw new FsError("EPRECONDITION", "If: its locks have ended, or its ETags are not current");
  }
  const restsOnEtag = (list: IfList) =>
    subjectOf(list)?.normalize() === path.normalize() &&
    list.conditions.some(({ kind }) => kind === "etag");
  const [first] = trueLists;
  return first && trueLists.every(restsOnEtag)
    ? { stat: stateAt(subjectOf(first)).stat }
    : undefined;
}

/** Runs `change` if the conditions of HTTP hold too, pinned to the version that they all saw. */
export function whilePinned<T>(
  { history, request, path, seen }: DavRequest,
  change: (pin: Pin, stat?: Stat) => Promise<T>,
): Promise<T> {
  return ifConditionsHold(history, request, path, change, seen);
}

/** Under RFC 2518 a list with no tag was about both ends of a COPY or MOVE, and clients count on it. */
function destinationOfUntagged({ request, urls, ifLists }: DavRequest): string | undefined {
  const destination = request.headers.get("Destination");
  if (!destination || ifLists.every(({ tag }) => tag !== undefined)) return undefined;
  return urls.pathAt(destination, "Destination");
}

/** A free name is in the scope of the locks that guard its folder. */
async function stateOf({ router }: DavRequest, path: string): Promise<State> {
  const resource = await inspectIfAny(router, path);
  const guarded = resource ?? (await inspectIfAny(router, parentOf(path)));
  const tokens = guarded?.notes.reservations.map(({ token }) => token) ?? [];
  return { stat: resource?.stat, tokens };
}

function holds({ isNegated, kind, value }: Condition, { stat, tokens }: State): boolean {
  const isMatch = kind === "token" ? tokens.includes(value) : !!stat && value === etagHeader(stat);
  return isMatch !== isNegated;
}
