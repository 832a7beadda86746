import { existsSync, globSync } from "node:fs";
import { cp, mkdir, mkdtemp, readFile, rm, symlink, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { type BuildOptions, build } from "esbuild";
import { beforeAll, expect, test } from "vitest";
import { ROOT } from "../../scripts/project.ts";
import { newVolume, run, USERS_NODE } from "./support/fixtures.ts";
import { checkWorkerTypes } from "./support/worker-types.ts";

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
import { type Admin, connect, connectAdmin, type FileSystem } from "durafs";
const fs: FileSystem = connect({ url: "http://127.0.0.1:8787", token: "token" });
export const text: string = await fs.readFile("/a", "utf8");
// @ts-expect-error
export const notText: string = await fs.readFile("/a");

const admin: Admin = connectAdmin({ url: "http://127.0.0.1:8787", token: "token", fetch });
export const link: string = (await admin.forVolume("v").createLink("/a")).url;
await admin.mount("/m", { sources: [{ type: "r2", binding: "PHOTOS" }] });
// @ts-expect-error
await admin.createToken({ expires: 60 });
// @ts-expect-error
(await admin.status()).usage.files;
`;

const TYPED_WORKER = `
import { DurableObject } from "cloudflare:workers";
import { type Env, fromRpc, openVolume } from "durafs/worker";
export const size = async (env: Env): Promise<number> => (await (await openVolume(env)).stat("/a")).size;

export class Agent extends DurableObject<Env> {
  async workspace() {
    return (await openVolume(this.env, { volume: this.ctx.id })).sub("/work");
  }
}
export async function overRpc(agent: DurableObjectStub<Agent>): Promise<string[]> {
  const stub = await agent.workspace();
  const handle = await stub.open("/a", "w+");
  await handle.read(new Uint8Array((await handle.stat()).size), 0, 5, 0);
  await (await stub.glob("*")).next();
  await (await stub.watch("/")).next();
  // @ts-expect-error
  await stub.writeStream("/a");
  // @ts-expect-error
  (await stub.stat("/a")).isFile();
  (await (await fromRpc(agent.workspace())).stat("/a")).isFile();
  return [(await stub.stat("/a")).type, ...(await stub.readdir("/"))];
}
`;

/** As the docs of the first release had it, and in a Hono app. */
const RELEASED_WORKER = `
import durafs, { createHandler, openVolume } from "durafs/worker";
import { Hono } from "hono";
export * from "durafs/worker";

export default {
  async fetch(request, env, context) {
    if (new URL(request.url).pathname !== "/motd") return durafs.fetch(request, env, context);
    return new Response(await (await openVolume(env)).readFile("/motd"));
  },
} satisfies ExportedHandler<Env>;

const files = createHandler({ basePath: "/files" });
new Hono<{ Bindings: Env }>().all("/files/*", (c) => files.fetch(c.req.raw, c.env, c.executionCtx));
// @ts-expect-error
openVolume({ DURAFS_BUCKET: "no bucket" });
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

test.each([
  ["the bucket alone", "examples/embedded/wrangler.toml"],
  ["all eight bindings", "test/release/fixtures/2045d53/wrangler.toml"],
])("the documented Workers compile against `wrangler types`, with %s", async (name, config) => {
  const folder = join(directory, name);
  await mkdir(folder);
  const page = await readFile(join(ROOT, "docs/embedding.md"), "utf8");
  const [documented] = /(?<=```ts\n)import [^`]*export default[^`]*/.exec(page);
  const settings = (await readFile(join(ROOT, config), "utf8"))
    .replace(/^main = .*/m, 'main = "worker.ts"')
    .replace(/^\[build\]\n(.+\n)*/m, "");
  const { compilerOptions } = JSON.parse(
    await readFile(join(ROOT, "examples/workspaces/tsconfig.json"), "utf8"),
  );
  await writeFile(join(folder, "wrangler.toml"), settings);
  await writeFile(join(folder, "tsconfig.json"), JSON.stringify({ compilerOptions }));
  await writeFile(join(folder, "worker.ts"), documented);
  await writeFile(join(folder, "released.ts"), RELEASED_WORKER);
  expect(await checkWorkerTypes(folder)).toBe("");
});

test("a browser's bundle imports nothing of Node, and holds only the client that it uses", async () => {
  async function bundle(name: string) {
    const { metafile } = await build({
      stdin: { contents: `export { ${name} } from "durafs"`, resolveDir: directory },
      ...{ platform: "browser", format: "esm", bundle: true, metafile: true, write: false },
      // Otherwise a `node:` import would only be a warning, if it were in a `try` block.
      external: ["node:*"],
    });
    const [{ imports, inputs }] = Object.values(metafile.outputs);
    expect(imports).toEqual([]);
    return Object.keys(inputs)
      .filter((file) => inputs[file].bytesInOutput > 0)
      .join("\n");
  }
  const [files, admin] = [await bundle("connect"), await bundle("connectAdmin")];
  expect([files, admin].map((it) => it.includes("client-sdk/api/"))).toEqual([false, true]);
  expect([files, admin].map((it) => it.includes("fs/file-system.js"))).toEqual([true, false]);
});

test("the docs and the examples ship, and each link in them leads somewhere", async () => {
  const home = join(directory, "package");
  const listed = (cwd: string) => globSync("{docs,examples}/**/*.*", { cwd }).sort();
  const tracked = await run(
    ROOT,
    "git",
    "ls-files",
    "-co",
    "--exclude-standard",
    "docs",
    "examples",
  );
  expect(listed(home)).toEqual(tracked.split("\n").sort());

  const broken = [];
  for (const page of globSync("{.,docs}/*.md", { cwd: home })) {
    const text = await readFile(join(home, page), "utf8");
    for (const [, target] of text.matchAll(/\]\((?!https?:)([^)#]+)/g)) {
      if (!existsSync(join(home, dirname(page), target))) broken.push(`${page}: ${target}`);
    }
  }
  expect(broken).toEqual([]);
});
