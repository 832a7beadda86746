/** Lets the moves, which know only whole paths, run through a `sub`. */
import type { FileSystem } from "../../../client-sdk/public.ts";
import { isWithin } from "./room.ts";

/** `fs.sub(root)`, with each path translated. One that is outside goes there by `..`. */
export function throughSub(fs: FileSystem, root: string): FileSystem {
  const above = root.replace(/[^/]+/g, "..");
  const translate = (argument: unknown) => {
    if (typeof argument === "function") return (tx) => argument(translating(tx));
    if (typeof argument !== "string" || !argument.startsWith("/")) return argument;
    return isWithin(argument, root) ? argument.slice(root.length) || "/" : above + argument;
  };
  const translating = (inner: FileSystem) =>
    new Proxy(inner, {
      get: (_, name) =>
        name === "then" ? undefined : (...args: unknown[]) => inner[name](...args.map(translate)),
    });
  return translating(fs.sub(root));
}
