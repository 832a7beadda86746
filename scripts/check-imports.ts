/** Holds each source folder to what it may import, types included. Biome is what refuses cycles. */
import { globSync, readFileSync } from "node:fs";
import { isBuiltin } from "node:module";
import { join, posix, sep } from "node:path";
import { LAYERS, SHARD_INTERFACE } from "./layers.ts";
import { ROOT } from "./project.ts";

/** It runs in a browser, and is bundled with its packages before anything is published. */
const PAGE = "src/console/page";

const SOURCES = ["protocol", "client-sdk", "durable-objects", "src"];
/** These run in workerd alone. */
const SERVER_FOLDERS = ["durable-objects", "src"];
const SHARD = "durable-objects/shard/";
const NODE_FILES = [
  "client-sdk/node.ts",
  "client-sdk/transport/node-socket.ts",
  "client-sdk/node-fs/",
  "client-sdk/cli/",
];
const NODE_PACKAGES = ["ws", "commander"];
const ADAPTERS = "client-sdk/adapters/";

/** The formatter starts each statement on a line of its own, which sets it apart from comments. */
const IMPORT =
  /(?:^(?:import|export)\s[^;"']*?\bfrom|^import|\b(?:import|require)\()\s*["']([^"']+)["']/gm;

const read = (file: string) => readFileSync(join(ROOT, file), "utf8");
const folderOf = (file: string) =>
  file.startsWith(`${PAGE}/`) ? PAGE : (file.split("/")[0] ?? "");
const isForNode = (file: string) => NODE_FILES.some((start) => file.startsWith(start));
const manifest: Record<"dependencies" | "peerDependencies", object> = JSON.parse(
  read("package.json"),
);
const dependencies = Object.keys(manifest.dependencies);
const peers = Object.keys(manifest.peerDependencies);

/** The position of a file among the parts of a folder that it is in, or -1 if it has none. */
function rankIn(folder: string, file: string): number {
  const [part = ""] = posix.relative(folder, file).split("/");
  return LAYERS[folder]?.findIndex((parts) => [parts].flat().includes(part)) ?? -1;
}

function* faultsOfPlace(file: string): Generator<string> {
  for (const folder of Object.keys(LAYERS)) {
    const isInside = folder === "." || file.startsWith(`${folder}/`);
    if (isInside && rankIn(folder, file) < 0) yield `${file} has no place in scripts/layers.ts`;
  }
}

function faultOfFile(importer: string, file: string): string | undefined {
  if (isForNode(file) && !isForNode(importer)) return "it runs on Node alone";
  if (folderOf(importer) === PAGE && SERVER_FOLDERS.includes(folderOf(file)))
    return "it runs in workerd alone";
  if (folderOf(file) === PAGE && folderOf(importer) !== PAGE) return "it runs in a browser alone";
  const isOtherObject = folderOf(importer) === "durable-objects" && !importer.startsWith(SHARD);
  if (
    isOtherObject &&
    file.startsWith(SHARD) &&
    !SHARD_INTERFACE.includes(file.slice(SHARD.length))
  ) {
    return "it is not part of the shard's interface in scripts/layers.ts";
  }
  // The two are compared in the deepest folder that holds them both.
  let folder = posix.dirname(importer);
  while (folder !== "." && !file.startsWith(`${folder}/`)) folder = posix.dirname(folder);
  if (!LAYERS[folder]) return undefined;
  const rank = rankIn(folder, file);
  return rank >= 0 && rank < rankIn(folder, importer)
    ? undefined
    : "it is not below it in scripts/layers.ts";
}

function faultOfPackage(importer: string, specifier: string): string | undefined {
  const name = specifier.split("/", specifier.startsWith("@") ? 2 : 1).join("/");
  if (isBuiltin(specifier) || NODE_PACKAGES.includes(name)) {
    return isForNode(importer) ? undefined : "it runs on Node alone";
  }
  if (specifier.startsWith("cloudflare:")) {
    return SERVER_FOLDERS.includes(folderOf(importer)) ? undefined : "it runs in workerd alone";
  }
  if (peers.includes(name)) {
    return importer.startsWith(ADAPTERS) ? undefined : `only ${ADAPTERS} may use an optional peer`;
  }
  if (folderOf(importer) === PAGE) return undefined;
  return dependencies.includes(name) ? undefined : "it is not in package.json's dependencies";
}

function* faultsOf(file: string): Generator<string> {
  yield* faultsOfPlace(file);
  for (const [, specifier = ""] of read(file).matchAll(IMPORT)) {
    const fault = specifier.startsWith(".")
      ? faultOfFile(file, posix.join(posix.dirname(file), specifier))
      : faultOfPackage(file, specifier);
    if (fault) yield `${file} imports "${specifier}", but ${fault}`;
  }
}

const files = globSync(`{${SOURCES}}/**/*.{ts,tsx,js}`, {
  cwd: ROOT,
  exclude: ["**/*.generated.ts"],
});
const faults = files.flatMap((file) => [...faultsOf(file.replaceAll(sep, "/"))]);
for (const fault of faults) console.error(fault);
console.log(`Checked the imports of ${files.length} files: ${faults.length} forbidden.`);
process.exitCode = faults.length > 0 ? 1 : 0;
