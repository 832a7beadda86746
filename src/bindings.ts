/** What durafs needs of the Worker that it runs in, and the advice for a config that lacks some. */

import type { Env } from "../durable-objects/bindings.ts";
import { exportedNamespace } from "../durable-objects/platform/namespaces.ts";
import { CLASSES, type NamespaceName } from "../protocol/format/classes.ts";

/**
 * A Worker's `env`, as `wrangler types` describes it. That command does not see the classes behind
 * `export *`, so a namespace may have any type.
 */
export type Bindings = Omit<Env, NamespaceName> & { [Name in NamespaceName]?: object | undefined };

const NAMESPACES = Object.keys(CLASSES) as NamespaceName[];

/** It only changes the type. `missingBindings` is the check. */
export function envOf(bindings: Bindings): Env {
  return bindings as Env;
}

/** What to add to a Worker whose config is incomplete, or was written for an older release. */
export function missingBindings(env: Partial<Bindings> | undefined): string | undefined {
  const lacks = env?.DURAFS_BUCKET ? [] : ["must bind DURAFS_BUCKET to an R2 bucket"];
  const missing = NAMESPACES.filter((name) => !env?.[name] && !exportedNamespace(name));
  if (missing.length > 0) {
    lacks.push(
      `must have ${missing.map((name) => CLASSES[name]).join(", ")} in a migration's ` +
        'new_sqlite_classes, with `export * from "durafs/worker"` in the main module and a ' +
        "compatibility date of 2025-11-17 or later",
    );
  }
  if (lacks.length === 0) return undefined;
  return `the Worker's wrangler config ${lacks.join(", and ")}; \`npx durafs init\` prints what to add`;
}
