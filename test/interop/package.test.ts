import { cp, mkdir, mkdtemp, readFile, rm, symlink, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { type BuildOptions, build } from "esbuild";
import { beforeAll, expect, test } from "vitest";
import { ROOT } from "../../scripts/project.ts";
import { newVolume, run, USERS_NODE } from "./support/fixtures.ts";

/** It does not close its client: an idle one has to let the process end. */
const PROGRAM = `
import { connect } from "durafs";
const fs = connect(JSON.parse(process.argv[2]));
await fs.mkdir("/a/b", { recursive: true });
await fs.writeFile("/a/b/big", new Uint8Array(10_000_000));
await fs.rename("/a", "/c");
console.log((await fs.readFile("/c/b/big")).length);
`;

const TYPED_PROGRAM = `
import { connect, type FileSystem } from "durafs";
const fs: FileSystem = connect({ url: "http://127.0.0.1:8787", token: "token" });
export const text: string = await fs.readFile("/a", "utf8");
// @ts-expect-error
export const notText: string = await fs.readFile("/a");
`;

const TYPED_WORKER = `
import { type Env, openVolume } from "durafs/worker";
export const size = async (env: Env): Promise<number> => (await (await openVolume(env)).stat("/a")).size;
`;

/** A project that has the packed package and its declared dependencies, and nothing else. */
let directory: string;
let tarball: string;

beforeAll(async () => {
  directory = await mkdtemp(join(tmpdir(), "durafs-consumer-"));
  tarball = await run(ROOT, "npm", "pack", "--silent", "--pack-destination", directory);
  await run(directory, "tar", "-xzf", tarball);
  await cp(join(directory, "package"), join(directory, "node_modules/durafs"), { recursive: true });
  const { dependencies } = JSON.parse(await readFile(join(ROOT, "package.json"), "utf8"));
  for (const name of Object.keys(dependencies)) {
    const link = join(directory, "node_modules", name);
    await mkdir(dirname(link), { recursive: true });
    await symlink(join(ROOT, "node_modules", name), link);
  }
  await writeFile(join(directory, "program.mjs"), PROGRAM);
  await writeFile(join(directory, "typed.mts"), TYPED_PROGRAM);
  await writeFile(join(directory, "worker.mts"), TYPED_WORKER);
  return () => rm(directory, { recursive: true });
});

test("publint has nothing to say", async () => {
  expect(await run(directory, "publint", "run", "--strict", tarball)).toContain("All good!");
});

test.each(["websocket", "http"])(
  "the package runs on the user's Node, over %s",
  async (transport) => {
    const options = JSON.stringify({ ...(await newVolume()).options, transport });
    expect(await run(directory, USERS_NODE, "program.mjs", options)).toBe("10000000");
  },
);

test.each([
  ["Node", "--module nodenext --lib es2022 --types node"],
  ["a browser", "--module preserve --lib es2022,dom"],
  ["a Worker", "--module preserve --lib es2022 --types workers-types worker.mts"],
])("its types check in a project for %s", async (_, flags) => {
  const typeRoots = ["@types", "@cloudflare"].map((scope) => join(ROOT, "node_modules", scope));
  const common = ["--noEmit", "--strict", "--target", "es2022", "--typeRoots", typeRoots.join()];
  expect(await run(directory, "tsc", ...common, ...flags.split(" "), "typed.mts")).toBe("");
});

test.each<[string, string, BuildOptions]>([
  ["Node", "node.js", { platform: "node" }],
  ["a browser", "index.js", { platform: "browser" }],
  ["wrangler", "index.js", { conditions: ["workerd", "worker", "browser"] }],
  ["a Worker with Node's modules", "index.js", { platform: "node", conditions: ["workerd"] }],
])("a bundle for %s gets %s", async (_, entry, options) => {
  const { metafile } = await build({
    ...options,
    absWorkingDir: directory,
    entryPoints: ["program.mjs"],
    bundle: true,
    format: "esm",
    metafile: true,
    write: false,
  });
  const [imported] = metafile.inputs["program.mjs"].imports;
  expect(imported.path).toBe(`node_modules/durafs/dist/client-sdk/${entry}`);
});
