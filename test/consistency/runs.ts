/** Each write fills its bytes with a value of its own, so a file is a few runs of equal bytes. */
export type Runs = readonly (readonly [byte: number, length: number])[];

export function sizeOf(runs: Runs): number {
  return runs.reduce((sum, [, length]) => sum + length, 0);
}

/** Past the end there are zeros. */
export function cut(runs: Runs, start: number, end: number): Runs {
  let offset = 0;
  return [...runs, [0, Infinity]].map(([byte, length]) => {
    const kept = Math.min(end, offset + length) - Math.max(start, offset);
    offset += length;
    return [byte, Math.max(0, kept)];
  });
}

export function overwrite(runs: Runs, offset: number, byte: number, length: number): Runs {
  return tidy([
    ...cut(runs, 0, offset),
    [byte, length],
    ...cut(runs, offset + length, sizeOf(runs)),
  ]);
}

export function tidy(runs: Runs): Runs {
  const merged: [number, number][] = [];
  for (const [byte, length] of runs) {
    if (merged.at(-1)?.[0] === byte) merged.at(-1)[1] += length;
    else if (length > 0) merged.push([byte, length]);
  }
  return merged;
}

export function runsOf(bytes: Uint8Array): Runs {
  const runs: [number, number][] = [];
  for (let start = 0, end = 0; start < bytes.length; start = end) {
    while (end < bytes.length && bytes[end] === bytes[start]) end++;
    runs.push([bytes[start], end - start]);
  }
  return runs;
}

export function describeRuns(runs: Runs): string {
  return `<${runs.map(([byte, length]) => `${length}×${byte}`).join(" ")}>`;
}
