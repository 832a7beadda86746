/** Parsers for the values of options. */
import { InvalidArgumentError } from "commander";

const SECONDS: Record<string, number> = { "": 1, s: 1, m: 60, h: 3600, d: 86_400, w: 604_800 };
const SIZE_PREFIXES = ["", "k", "m", "g", "t", "p"];

export function wholeNumber(least: number, most = Number.MAX_SAFE_INTEGER) {
  return (text: string): number => {
    if (/^\d+$/.test(text) && Number(text) >= least && Number(text) <= most) return Number(text);
    const range = most < Number.MAX_SAFE_INTEGER ? `${least} to ${most}` : `${least} up`;
    throw new InvalidArgumentError(`Give a whole number from ${range}.`);
  };
}

/** For an option that may be given several times. */
export function oneMore<Value>(parse: (text: string) => Value) {
  return (text: string, earlier: Value[] = []): Value[] => [...earlier, parse(text)];
}

export function seconds(text: string): number {
  const [, figure, unit = ""] = /^(\d+(?:\.\d+)?) ?([smhdw]?)$/.exec(text.trim()) ?? [];
  const total = Math.round(Number(figure) * (SECONDS[unit] ?? 1));
  if (total >= 1 && Number.isSafeInteger(total)) return total;
  throw new InvalidArgumentError("Give seconds, or a time such as 30m, 12h, 7d or 2w.");
}

/** `K` and `KiB` are 1,024 and `KB` is 1,000, as in coreutils. */
export function bytes(text: string): number {
  const [, figure, prefix = "", suffix] =
    /^(\d+(?:\.\d+)?) ?(?:([kmgtp])(i|ib|b)?|b)?$/.exec(text.trim().toLowerCase()) ?? [];
  const base = suffix === "b" ? 1000 : 1024;
  const total = Math.round(Number(figure) * base ** SIZE_PREFIXES.indexOf(prefix));
  if (Number.isSafeInteger(total)) return total;
  throw new InvalidArgumentError("Give bytes, or a size such as 500M or 10GiB.");
}
