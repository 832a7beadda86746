/** Finds and reads a project's wrangler config. */
import { existsSync, readFileSync } from "node:fs";
import { dirname, join, relative } from "node:path";
import { parse as parseToml } from "smol-toml";
import * as v from "valibot";
import { FsError, messageOf } from "../../../protocol/model/errors.ts";
import { validate } from "../../../protocol/wire/fields.ts";
import { UsageError } from "../output.ts";

export type Format = "toml" | "jsonc";

/** In the order in which wrangler prefers them. */
const FILE_NAMES = ["wrangler.json", "wrangler.jsonc", "wrangler.toml"];

const list = <Item extends v.GenericSchema>(item: Item) => v.optional(v.array(item));
const text = v.optional(v.string());
const move = v.looseObject({ from: v.string(), to: v.string() });

const environment = v.looseObject({
  name: text,
  main: text,
  compatibility_date: text,
  r2_buckets: list(v.looseObject({ binding: v.string() })),
  durable_objects: v.optional(
    v.looseObject({
      bindings: list(
        v.looseObject({ name: v.string(), class_name: v.string(), script_name: text }),
      ),
    }),
  ),
  migrations: list(
    v.looseObject({
      tag: v.string(),
      new_classes: list(v.string()),
      new_sqlite_classes: list(v.string()),
      deleted_classes: list(v.string()),
      renamed_classes: list(move),
      transferred_classes: list(move),
    }),
  ),
  exports: v.optional(v.record(v.string(), v.looseObject({ type: v.string(), state: text }))),
});
const settings = v.looseObject({
  ...environment.entries,
  env: v.optional(v.record(v.string(), environment)),
});

export type Environment = v.InferOutput<typeof environment>;
export type Settings = v.InferOutput<typeof settings>;

export interface Config {
  /** As the user would type it. */
  file: string;
  text: string;
  settings: Settings;
}

export function formatOf(file: string): Format {
  if (file.endsWith(".toml")) return "toml";
  if (/\.jsonc?$/.test(file)) return "jsonc";
  throw new UsageError(`${file}: a wrangler config ends in .toml, .json or .jsonc`);
}

/** The file that wrangler would take, here or in a folder above. One in `format` comes first. */
export function findConfig(format: Format | undefined): string | undefined {
  const found = FILE_NAMES.flatMap((name) => findAbove(process.cwd(), name) ?? []);
  const file = found.find((path) => formatOf(path) === format) ?? found[0];
  return file && relative(process.cwd(), file);
}

function findAbove(folder: string, name: string): string | undefined {
  if (existsSync(join(folder, name))) return join(folder, name);
  return dirname(folder) === folder ? undefined : findAbove(dirname(folder), name);
}

export function readConfig(file: string): Config {
  const parse = formatOf(file) === "toml" ? parseToml : parseJsonc;
  const text = readFileSync(file, "utf8").replace(/^\uFEFF/, "");
  try {
    return { file, text, settings: validate(settings, parse(text)) };
  } catch (error) {
    const [cause] = (Object(error).detail ?? messageOf(error)).split("\n");
    throw new FsError("EINVAL", `${file} cannot be read: ${cause}`);
  }
}

/** Comments and trailing commas become spaces, so an error still names the right position. */
function parseJsonc(text: string): unknown {
  const blank = (match: string) => (match.startsWith('"') ? match : match.replace(/./g, " "));
  const json = text
    .replace(/"(?:[^"\\\n]|\\.)*"|\/\/.*|\/\*[\s\S]*?\*\//g, blank)
    .replace(/"(?:[^"\\\n]|\\.)*"|,(?=\s*[\]}])/g, blank);
  return JSON.parse(json);
}
