/**
 * Finds the namespace of each object class. A binding comes first. Without one, the runtime offers
 * every class that the Worker exports and has a migration for, and both lead to the same objects.
 */

import { exports } from "cloudflare:workers";
import { CLASSES, type NamespaceName } from "../../protocol/format/classes.ts";
import { FsError } from "../../protocol/model/errors.ts";

/** A Durable Object namespace whose stubs have at least the methods of `Stub`. */
export interface Namespace<Stub> {
  getByName(name: string, options?: DurableObjectNamespaceGetDurableObjectOptions): Stub;
  jurisdiction(jurisdiction: DurableObjectJurisdiction): Namespace<Stub>;
}

export type Binding<Name extends NamespaceName, Stub> = {
  [_ in Name]?: Namespace<Stub> | undefined;
};

export function namespaceOf<Name extends NamespaceName, Stub>(
  env: Binding<Name, Stub>,
  name: Name,
): Namespace<Stub> {
  const namespace = env[name] ?? exportedNamespace<Stub>(name);
  if (namespace) return namespace;
  throw new FsError("ENOTSUP", `the Worker has no Durable Objects of the class ${CLASSES[name]}`);
}

export function exportedNamespace<Stub>(name: NamespaceName): Namespace<Stub> | undefined {
  const exported: Partial<Namespace<Stub>> | undefined = Reflect.get(exports, CLASSES[name]);
  // A class that has no migration is offered too, but not as a namespace.
  return exported?.getByName ? (exported as Namespace<Stub>) : undefined;
}
