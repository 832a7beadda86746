/** Decides whether a concurrent history could have happened one call at a time. */

export interface Call<Input> {
  input: Input;
  /** Positions in one order that all callers share. */
  began: number;
  ended: number;
  /** Absent if the caller gave up: the call may then take effect at any later time, or never. */
  output?: string;
}

export interface Model<State, Input> {
  initial: State;
  /** Pure. It returns the same `state` only for an output that never comes with a change. */
  step(state: State, input: Input): [State, string];
  fingerprint(state: State): string;
}

export type Verdict<State, Input> =
  | { kind: "linearizable" }
  /** The search ran out of steps, which proves nothing. */
  | { kind: "unknown" }
  /** The longest order that was found ends in `state`, where none of `stuck` can come next. */
  | { kind: "violation"; state: State; stuck: { call: Call<Input>; expected: string }[] };

/** Wing and Gong's search, which skips what it has seen as Lowe's does. */
export function check<State, Input>(
  model: Model<State, Input>,
  history: readonly Call<Input>[],
  maxSteps = 2_000_000,
): Verdict<State, Input> {
  const seen = new Set<string>();
  let furthest = { left: history, state: model.initial };
  const stack = [{ ...furthest, left: history.toSorted((a, b) => a.began - b.began) }];

  for (let steps = 0; stack.length > 0; steps++) {
    if (steps >= maxSteps) return { kind: "unknown" };
    const { left, state } = stack.pop();
    if (left.every(({ output }) => output === undefined)) return { kind: "linearizable" };
    if (left.length <= furthest.left.length) furthest = { left, state };

    const ready = readyAmong(left);
    const key = `${left.length}:${ready.map(({ began }) => began)}:${model.fingerprint(state)}`;
    if (seen.has(key)) continue;
    seen.add(key);

    const moves = ready.flatMap((call) => {
      const [next, output] = model.step(state, call.input);
      const fits = call.output === undefined ? next !== state : call.output === output;
      return fits ? [{ call, next }] : [];
    });
    // A call that changes nothing, and fits now, can do no better later.
    const harmless = moves.find(({ next }) => next === state);
    for (const { call, next } of harmless ? [harmless] : moves.reverse()) {
      stack.push({ left: left.filter((other) => other !== call), state: next });
    }
  }

  const { left, state } = furthest;
  const stuck = readyAmong(left.toSorted((a, b) => a.began - b.began)).map((call) => ({
    call,
    expected: model.step(state, call.input)[1],
  }));
  return { kind: "violation", state, stuck };
}

/** The calls that began before any of these had ended. */
function readyAmong<Input>(sorted: readonly Call<Input>[]): Call<Input>[] {
  const ready: Call<Input>[] = [];
  let horizon = Infinity;
  for (const call of sorted) {
    if (call.began > horizon) break;
    ready.push(call);
    if (call.output !== undefined) horizon = Math.min(horizon, call.ended);
  }
  return ready;
}
