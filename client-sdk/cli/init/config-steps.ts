/** Puts what a config lacks into words, and into that config's format. */
import { parse as parseToml, stringify as toToml } from "smol-toml";
import type { Config, Format } from "./config.ts";
import { type Addition, COMPATIBILITY_DATE, type Needs } from "./needs.ts";

/** One thing for the user to do, and the lines to do it with. */
export interface Step {
  instruction: string;
  text: string;
}

/** A whole config, for a folder that has none. */
export function newConfigStep(format: Format, start: object, { additions }: Needs, verb: string) {
  const settings = Object.assign(
    {},
    start,
    ...additions.map(({ path, value }) => nest(path, value)),
  );
  const text = format === "toml" ? toToml(settings).trim() : json(settings);
  return { instruction: `${verb} wrangler.${format}:`, text };
}

export function configSteps(config: Config, format: Format, { date, additions }: Needs): Step[] {
  const stepFor = format === "toml" ? tomlStep : jsonStep;
  const steps = additions.map((addition) => stepFor(config, addition));
  if (!date) return steps;
  const text =
    format === "toml"
      ? `compatibility_date = "${COMPATIBILITY_DATE}"`
      : `"compatibility_date": "${COMPATIBILITY_DATE}",`;
  const instruction = date.now
    ? `Raise ${date.path.join(".")} from ${date.now}. It governs your own code too, so test that:`
    : `Add at the start of ${config.file}:`;
  return [{ instruction, text }, ...steps];
}

function jsonStep({ file, settings }: Config, { path, value }: Addition): Step {
  // A second member of the same name would replace the first, so only what is new is printed.
  const depth = depthIn(settings, path);
  const added = nest(path.slice(depth), value);
  const place = depth === 0 ? file : path.slice(0, depth).join(".");
  return Array.isArray(added)
    ? { instruction: `Add at the end of ${place}:`, text: added.map(json).join(",\n") }
    : { instruction: `Add at the start of ${place}:`, text: jsonMembers(added) };
}

function tomlStep({ file, text: existing, settings }: Config, { path, value }: Addition): Step {
  const text = toToml(nest(path, value)).trim();
  if (!isToml(existing) || isToml(`${existing}\n${text}`)) {
    return { instruction: `Add at the end of ${file}:`, text };
  }
  // The list or table is written inline, and TOML lets nothing be added to that from outside.
  const depth = depthIn(settings, path);
  const added = nest(path.slice(depth), value);
  return {
    instruction: `Add at the end of ${path.slice(0, depth).join(".")}:`,
    text: Array.isArray(added) ? added.map(inlineToml).join(",\n") : inlineToml(added).slice(2, -2),
  };
}

function isToml(text: string): boolean {
  try {
    return Boolean(parseToml(text));
  } catch {
    return false;
  }
}

/** How many keys of the path the config has already. */
function depthIn(value: unknown, [key, ...rest]: string[]): number {
  if (key === undefined || !Object.hasOwn(Object(value), key)) return 0;
  return 1 + depthIn(Object(value)[key], rest);
}

function nest(path: string[], value: object): object {
  return path.reduceRight((inner, key) => ({ [key]: inner }), value);
}

function jsonMembers(members: object): string {
  return Object.entries(members)
    .map(([key, value]) => `${JSON.stringify(key)}: ${json(value)},`)
    .join("\n");
}

function json(value: unknown): string {
  return JSON.stringify(value, null, 2);
}

/** The keys are all bare words. */
function inlineToml(value: unknown): string {
  if (typeof value !== "object" || !value) return JSON.stringify(value);
  if (Array.isArray(value)) return `[${value.map(inlineToml).join(", ")}]`;
  const pairs = Object.entries(value).map(([key, inner]) => `${key} = ${inlineToml(inner)}`);
  return `{ ${pairs.join(", ")} }`;
}
