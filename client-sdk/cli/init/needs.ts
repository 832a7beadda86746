/** Works out what a wrangler config lacks for durafs. */
import { CLASSES } from "../../../protocol/format/classes.ts";
import { UsageError } from "../output.ts";
import type { Environment, Settings } from "./config.ts";

/** The newest date that durafs is tested with. */
export const COMPATIBILITY_DATE = "2026-12-01";
/** From then on a Worker has `ctx.exports`, and a request learns that its client has gone. */
const OLDEST_DATE = "2026-11-17";
const BUCKET_NAME_LENGTH = 63;

/** Entries for the end of a list, or members for a map, and the keys that lead to it. */
export interface Addition {
  path: string[];
  value: object[] | Record<string, object>;
}

export interface Needs {
  /** The compatibility date to set, if the project's is too old. */
  date: Setting | undefined;
  additions: Addition[];
  /** The bucket to create, unless one is bound. */
  bucket: string | undefined;
  /** The classes that have to be exported under another name, by their own. */
  aliases: [name: string, alias: string][];
}

interface Setting {
  path: string[];
  now: string | undefined;
}

export function needsOf(top: Settings, envName: string | undefined): Needs {
  const own = envName === undefined ? top : environmentOf(top, envName);
  const ownPath = envName === undefined ? [] : ["env", envName];
  // An environment inherits these settings, but no bindings.
  const { name, compatibility_date, migrations = [], exports = {} } = { ...top, ...own };
  const homeOf = (key: keyof Environment & string) => [...(key in own ? ownPath : []), key];

  const hasBucket = own.r2_buckets?.some(({ binding }) => binding === "DURAFS_BUCKET") ?? false;
  const bucket = hasBucket ? undefined : bucketNameOf([name, own.name ? undefined : envName]);
  const objects = Object.entries(exports).filter(([, { type }]) => type === "durable-object");
  const declared = new Set([
    ...classesAfter(migrations),
    ...objects.filter(([, { state = "created" }]) => state === "created").map(([key]) => key),
  ]);
  const classes = classesOf(top, own, declared);
  const missing = classes.map(({ alias }) => alias).filter((alias) => !declared.has(alias));
  const unbound = classes.filter(({ name, alias, isBound }) => alias !== name && !isBound);

  const additions: Addition[] = [];
  if (bucket) {
    const value = [{ binding: "DURAFS_BUCKET", bucket_name: bucket }];
    additions.push({ path: [...ownPath, "r2_buckets"], value });
  }
  if (unbound.length > 0) {
    const value = unbound.map(({ binding, alias }) => ({ name: binding, class_name: alias }));
    additions.push({ path: [...ownPath, "durable_objects", "bindings"], value });
  }
  // Wrangler refuses a config that declares classes in both ways.
  if (missing.length > 0 && objects.length > 0) {
    const members = missing.map((key) => [key, { type: "durable-object", storage: "sqlite" }]);
    additions.push({ path: homeOf("exports"), value: Object.fromEntries(members) });
  } else if (missing.length > 0) {
    const value = [{ tag: nextTag(migrations.map(({ tag }) => tag)), new_sqlite_classes: missing }];
    additions.push({ path: homeOf("migrations"), value });
  }

  const isOld = (compatibility_date ?? "") < OLDEST_DATE;
  return {
    date: isOld ? { path: homeOf("compatibility_date"), now: compatibility_date } : undefined,
    additions,
    bucket,
    aliases: classes.filter((it) => it.alias !== it.name).map((it) => [it.name, it.alias]),
  };
}

function environmentOf({ env = {} }: Settings, name: string): Environment {
  const found = Object.hasOwn(env, name) ? env[name] : undefined;
  if (found) return found;
  const known = Object.keys(env).join(", ") || "none";
  throw new UsageError(`the config has no environment "${name}": it has ${known}`);
}

/** The classes that this Worker has to export, each with the name that it has to go by. */
function classesOf(top: Settings, own: Environment, declared: Set<string>) {
  const everywhere = [top, ...Object.values(top.env ?? {})];
  const bindingsIn = (it: Environment) => it.durable_objects?.bindings ?? [];
  const hasDurafs =
    everywhere.some((it) => it.r2_buckets?.some(({ binding }) => binding === "DURAFS_BUCKET")) ||
    Object.values(CLASSES).every((name) => declared.has(name));

  return Object.entries(CLASSES).flatMap(([binding, name]) => {
    const bound = bindingsIn(own).find((it) => it.name === binding);
    // Then the class lives in another Worker.
    if (bound?.script_name) return [];
    const elsewhere = everywhere.flatMap(bindingsIn).find((it) => it.name === binding);
    // A class of the project's own may have the name, and would hide that of durafs.
    const isTaken = !hasDurafs && declared.has(name);
    const alias = (bound ?? elsewhere)?.class_name ?? (isTaken ? `Durafs${name}` : name);
    return { binding, name, alias, isBound: bound !== undefined };
  });
}

function classesAfter(migrations: NonNullable<Environment["migrations"]>): Set<string> {
  const classes = new Set<string>();
  for (const step of migrations) {
    const { renamed_classes: renamed = [], transferred_classes: transferred = [] } = step;
    const gone = [step.deleted_classes ?? [], renamed.map(({ from }) => from)];
    const moved = [...renamed, ...transferred].map(({ to }) => to);
    const come = [step.new_classes ?? [], step.new_sqlite_classes ?? [], moved];
    for (const name of gone.flat()) classes.delete(name);
    for (const name of come.flat()) classes.add(name);
  }
  return classes;
}

function nextTag(tags: string[]): string {
  const numbers = tags.map((tag) => Number(/^v(\d{1,15})$/.exec(tag)?.[1] ?? 0));
  return `v${Math.max(tags.length, ...numbers) + 1}`;
}

/** R2 takes only lower-case letters, digits and inner hyphens. */
function bucketNameOf(parts: (string | undefined)[]): string {
  const words =
    parts
      .join(" ")
      .toLowerCase()
      .match(/[a-z\d]+/g) ?? [];
  return [...words, "durafs"].join("-").slice(-BUCKET_NAME_LENGTH).replace(/^-/, "");
}
