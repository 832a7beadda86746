/** Lets Node load the objects' classes. It has to run before they are imported. */
import { registerHooks } from "node:module";

const SHIM = import.meta.resolve("./cloudflare-workers.ts");

registerHooks({
  resolve: (specifier, context, next) =>
    next(specifier === "cloudflare:workers" ? SHIM : specifier, context),
});
