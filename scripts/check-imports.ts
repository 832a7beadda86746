/** Holds each source folder to what it may import, types included. */
import { globSync, readFileSync } from "node:fs";
import { isBuiltin } from "node:module";
import { join, posix, sep } from "node:path";
import { ROOT } from "./project.ts";

/** The other folders that each may import, and whether it runs in workerd alone. */
const LAYERS: Record<string, { below: string[]; isServer: boolean }> = {
  protocol: { below: [], isServer: false },
  "client-sdk": { below: ["protocol"], isServer: false },
  "durable-objects": { below: ["protocol"], isServer: true },
  src: { below: ["protocol", "client-sdk", "durable-objects"], isServer: true },
};
const NODE_ENTRY = "client-sdk/node.ts";
const NODE_ENTRY_PACKAGES = ["ws"];
const ADAPTERS = "client-sdk/adapters/";

/** The formatter starts each statement on a line of its own, which sets it apart from comments. */
const IMPORT =
  /(?:^(?:import|export)\s[^;"']*?\bfrom|^import|\b(?:import|require)\()\s*["']([^"']+)["']/gm;

const read = (file: string) => readFileSync(join(ROOT, file), "utf8");
const folderOf = (file: string) => file.split("/")[0] ?? "";
const manifest = JSON.parse(read("package.json"));
const dependencies = Object.keys(manifest.dependencies);
const peers = Object.keys(manifest.peerDependencies);

function faultOfFile(importer: string, file: string): string | undefined {
  const [from, to] = [folderOf(importer), folderOf(file)];
  if (file === NODE_ENTRY) return "that entry runs on Node alone";
  if (from === to || LAYERS[from]?.below.includes(to)) return undefined;
  return `${from}/ may not depend on ${to}/`;
}

function faultOfPackage(importer: string, specifier: string): string | undefined {
  const name = specifier.split("/", specifier.startsWith("@") ? 2 : 1).join("/");
  if (importer === NODE_ENTRY && NODE_ENTRY_PACKAGES.includes(name)) return undefined;
  if (isBuiltin(specifier) || NODE_ENTRY_PACKAGES.includes(name)) return "it runs on Node alone";
  if (specifier.startsWith("cloudflare:")) {
    return LAYERS[folderOf(importer)]?.isServer ? undefined : "it runs in workerd alone";
  }
  if (peers.includes(name)) {
    return importer.startsWith(ADAPTERS) ? undefined : `only ${ADAPTERS} may use an optional peer`;
  }
  return dependencies.includes(name) ? undefined : "it is not in package.json's dependencies";
}

function* faultsOf(file: string): Generator<string> {
  for (const [, specifier = ""] of read(file).matchAll(IMPORT)) {
    const fault = specifier.startsWith(".")
      ? faultOfFile(file, posix.join(posix.dirname(file), specifier))
      : faultOfPackage(file, specifier);
    if (fault) yield `${file} imports "${specifier}", but ${fault}`;
  }
}

const files = globSync(`{${Object.keys(LAYERS)}}/**/*.{ts,js}`, { cwd: ROOT });
const faults = files.flatMap((file) => [...faultsOf(file.replaceAll(sep, "/"))]);
for (const fault of faults) console.error(fault);
console.log(`Checked the imports of ${files.length} files: ${faults.length} forbidden.`);
process.exitCode = faults.length > 0 ? 1 : 0;
