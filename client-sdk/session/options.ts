/** Checks of the options with which a volume, or a part of one, is opened. */
import { VOLUME_NAME, VOLUME_NAME_RULE } from "../../protocol/wire/endpoints.ts";
import { toPath, toSwitch, wrongType, wrongValue } from "../node-api/arguments.ts";
import { Subtree } from "../routing/subtree.ts";

/** What the SDK needs of a `DurableObjectId`, whose type it does not have outside a Worker. */
export interface ObjectId {
  toString(): string;
  equals(other: never): boolean;
}

/** A volume's name, or a Durable Object's id, which stands for its 64 hexadecimal digits. */
export type VolumeName = string | ObjectId;

export interface SubOptions {
  /** Every change through it fails with EACCES. */
  readOnly?: boolean | undefined;
}

const warned = new Set<string>();
const MAX_WARNINGS = 100;

export function isObjectId(value: unknown): value is ObjectId {
  return typeof value === "object" && typeof Object(value).equals === "function";
}

export function toVolumeName(volume: unknown): string {
  const name = isObjectId(volume) ? volume.toString() : volume;
  if (typeof name === "string" && VOLUME_NAME.test(name)) return name;
  throw wrongValue("volume", `is invalid: ${VOLUME_NAME_RULE}`);
}

/** Requires an object. An unknown option gets only one warning, since released programs may pass one. */
export function checkOptions(where: string, options: object, known: readonly string[]) {
  for (const name of unknownOptions(options, known)) {
    const warning = `durafs: ${where} ignores the unknown option ${JSON.stringify(name)}`;
    if (warned.has(warning) || warned.size >= MAX_WARNINGS) continue;
    warned.add(warning);
    console.warn(`${warning}. Its options are ${known.join(", ")}.`);
  }
}

export function toSubtree(directory: unknown, options: SubOptions = {}): Subtree {
  const path = toPath(directory);
  // A path such as `/users/${name}` must not lead out of `/users`, whatever the name.
  if (path === "" || path.split("/").includes("..")) {
    throw wrongValue("path", "must be a directory's path with no '..' in it");
  }
  // A warning is not enough here: a misspelt `readOnly` would give write access.
  const [unknown] = unknownOptions(options, ["readOnly"]);
  if (unknown !== undefined) {
    throw wrongValue(
      "options",
      `has the unknown ${JSON.stringify(unknown)}: it takes only readOnly`,
    );
  }
  return new Subtree(path, toSwitch(options.readOnly, "readOnly") ? "read" : "write");
}

function unknownOptions(options: object, known: readonly string[]): string[] {
  if (typeof options !== "object" || !options) throw wrongType("options", "an object", options);
  const given = Object.entries(options).filter(([, value]) => value !== undefined);
  return given.map(([name]) => name).filter((name) => !known.includes(name));
}
