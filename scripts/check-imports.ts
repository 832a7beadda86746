/** Holds each source folder to what it may import, types included. */
import { globSync, readFileSync } from "node:fs";
import { isBuiltin } from "node:module";
import { join, posix, sep } from "node:path";
import { ROOT } from "./project.ts";

/** It runs in a browser, and is bundled with its packages before anything is published. */
const PAGE = "src/console/page";

/** The other folders that each may import, and whether it runs in workerd alone. */
const LAYERS: Record<string, { below: string[]; isServer: boolean }> = {
  protocol: { below: [], isServer: false },
  "client-sdk": { below: ["protocol"], isServer: false },
  "durable-objects": { below: ["protocol"], isServer: true },
  src: { below: ["protocol", "client-sdk", "durable-objects"], isServer: true },
  [PAGE]: { below: ["protocol", "client-sdk"], isServer: false },
};
const NODE_FILES = ["client-sdk/node.ts", "client-sdk/transport/node-socket.ts", "client-sdk/cli/"];
const NODE_PACKAGES = ["ws", "commander"];
const ADAPTERS = "client-sdk/adapters/";

/** The formatter starts each statement on a line of its own, which sets it apart from comments. */
const IMPORT =
  /(?:^(?:import|export)\s[^;"']*?\bfrom|^import|\b(?:import|require)\()\s*["']([^"']+)["']/gm;

const read = (file: string) => readFileSync(join(ROOT, file), "utf8");
const folderOf = (file: string) =>
  file.startsWith(`${PAGE}/`) ? PAGE : (file.split("/")[0] ?? "");
const isForNode = (file: string) => NODE_FILES.some((start) => file.startsWith(start));
const manifest = JSON.parse(read("package.json"));
const dependencies = Object.keys(manifest.dependencies);
const peers = Object.keys(manifest.peerDependencies);

function faultOfFile(importer: string, file: string): string | undefined {
  const [from, to] = [folderOf(importer), folderOf(file)];
  if (isForNode(file) && !isForNode(importer)) return "it runs on Node alone";
  if (from === to || LAYERS[from]?.below.includes(to)) return undefined;
  return `${from}/ may not depend on ${to}/`;
}

function faultOfPackage(importer: string, specifier: string): string | undefined {
  const name = specifier.split("/", specifier.startsWith("@") ? 2 : 1).join("/");
  if (isBuiltin(specifier) || NODE_PACKAGES.includes(name)) {
    return isForNode(importer) ? undefined : "it runs on Node alone";
  }
  if (specifier.startsWith("cloudflare:")) {
    return LAYERS[folderOf(importer)]?.isServer ? undefined : "it runs in workerd alone";
  }
  if (peers.includes(name)) {
    return importer.startsWith(ADAPTERS) ? undefined : `only ${ADAPTERS} may use an optional peer`;
  }
  if (folderOf(importer) === PAGE) return undefined;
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

const files = globSync(`{${Object.keys(LAYERS)}}/**/*.{ts,tsx,js}`, {
  cwd: ROOT,
  exclude: ["**/*.generated.ts"],
});
const faults = files.flatMap((file) => [...faultsOf(file.replaceAll(sep, "/"))]);
for (const fault of faults) console.error(fault);
console.log(`Checked the imports of ${files.length} files: ${faults.length} forbidden.`);
process.exitCode = faults.length > 0 ? 1 : 0;
