/** SplitMix32: small, quick, and the same on every machine. */
export function seeded(seed: number) {
  let state = seed | 0;
  const uint32 = () => {
    state = (state + 0x9e3779b9) | 0;
    let mixed = Math.imul(state ^ (state >>> 16), 0x21f0aaad);
    mixed = Math.imul(mixed ^ (mixed >>> 15), 0x735a2d97);
    return (mixed ^ (mixed >>> 15)) >>> 0;
  };
  const fraction = () => uint32() / 2 ** 32;
  const below = (limit: number) => Math.floor(fraction() * limit);
  return {
    uint32,
    fraction,
    below,
    chance: (probability: number) => fraction() < probability,
    pick: <T>(choices: readonly T[]): T => choices[below(choices.length)] as T,
  };
}

export type Random = ReturnType<typeof seeded>;

export function bytes(length: number, seed = length) {
  const { uint32 } = seeded(seed);
  const words = new Uint32Array(Math.ceil(length / 4));
  for (let i = 0; i < words.length; i++) words[i] = uint32();
  return new Uint8Array(words.buffer, 0, length);
}
