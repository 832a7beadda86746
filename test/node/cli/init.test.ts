import { execFile } from "node:child_process";
import * as disk from "node:fs/promises";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { promisify } from "node:util";
import { build } from "esbuild";
import { convertV4MiniflareOptions, Miniflare } from "miniflare";
import { expect, onTestFinished, test } from "vitest";
import { unstable_getMiniflareWorkerOptions, unstable_readConfig } from "wrangler";
import { connectAdmin } from "../../../client-sdk/node.ts";
import { ROOT } from "../../../scripts/project.ts";
import { survey } from "../../support/planting.ts";
import { MAIN } from "./support.ts";

async function newProject(files: Record<string, string> = {}) {
  const home = await disk.mkdtemp(join(tmpdir(), "durafs-init-"));
  onTestFinished(() => disk.rm(home, { recursive: true }));
  const at = (file: string) => join(home, file);
  for (const [file, text] of Object.entries(files)) {
    await disk.mkdir(dirname(at(file)), { recursive: true });
    await disk.writeFile(at(file), text);
  }
  const { NODE_COMPILE_CACHE } = process.env;

  /** It gets no server and no token, and has to leave the folder as it was. */
  async function init(flags: string[] = [], folder = ".") {
    const before = await survey(disk, home);
    const options = { cwd: at(folder), env: { NODE_COMPILE_CACHE } };
    const { stdout } = await promisify(execFile)(
      process.execPath,
      [MAIN, "init", ...flags],
      options,
    );
    expect(await survey(disk, home)).toEqual(before);
    return stdout;
  }
  return { at, init };
}

/** Does to a config what the printed text says, and gives that text's other blocks. */
function follow(printed: string, file: string, original: string) {
  let config = original;
  const blocks = [...printed.matchAll(/^(\S.*):\n\n((?: {4}.*\n+)+)/gm)];
  const others = blocks.flatMap(([, instruction, block]) => {
    const text = block.replace(/^ {4}/gm, "").trim();
    const [, end, place] = /^Add at the (start|end) of (.*)/.exec(instruction) ?? [];
    if (instruction.endsWith(`reate ${file}`)) config = text;
    else if (/^Raise/.test(instruction)) config = config.replace(/"?compatibility_date.*/, text);
    else if (!end) return text;
    // In these configs, a comment marks where each list ends and each map starts.
    else if (place !== file)
      config = config.replace(RegExp(`(#|//) ${end} of ${place}\n`), `${text}\n`);
    else if (end === "end") config = `${config}\n${text}\n`;
    else config = file.endsWith("toml") ? `${text}\n${config}` : config.replace("{", `{\n${text}`);
    return [];
  });
  const block = (start: string) => others.find((text) => text.startsWith(start));
  return { config, code: block("import"), secret: block("DURAFS_SECRET=")?.split("=")[1] };
}

const TOML = 'name = "my_app"\nmain = "worker.js"\ncompatibility_date = "2026-12-01"\n';
const jsonc = (more = "") => `// A "comment", with a URL: https://example.com
{
  "name": "app", /* "exports": no */
  "main": "worker.js",
  "vars": { "TEXT": "not // a comment, ]" },
  "compatibility_date": "2025-01-01",
  ${more}
}`;
const OBJECT = '{ "type": "durable-object", "storage": "sqlite" }';

/** A project's config, what has to hold of it afterwards, and the project's own class. */
const PROJECTS = [
  ["no config", "wrangler.toml", undefined, { tags: ["v1"] }],
  ["no config", "wrangler.jsonc", undefined, { tags: ["v1"] }],
  [
    "no date",
    "wrangler.toml",
    'name = "my_app"\nmain = "worker.js"\n',
    { tags: ["v1"], buckets: ["my-app-durafs"] },
  ],
  ["an old date", "wrangler.json", jsonc(), { tags: ["v1"] }],
  [
    "migrations",
    "wrangler.toml",
    `${TOML}[[migrations]]\ntag = "v1"\nnew_sqlite_classes = ["ShardObject"]\n[[migrations]]\ntag = "v9"\nrenamed_classes = [{ from = "ShardObject", to = "Own" }]`,
    { tags: ["v1", "v9", "v10"], own: "Own" },
  ],
  [
    "inline migrations",
    "wrangler.toml",
    `${TOML}migrations = [{ tag = "first", new_sqlite_classes = ["Own"] },\n# end of migrations\n]`,
    { tags: ["first", "v2"], own: "Own" },
  ],
  [
    "migrations and a bucket",
    "wrangler.jsonc",
    jsonc(`"migrations": [{ "tag": "v1", "new_sqlite_classes": ["Own"] }, // end of migrations
      ], "r2_buckets": [{ "binding": "PHOTOS", "bucket_name": "photos" }, // end of r2_buckets
      ],`),
    { tags: ["v1", "v2"], own: "Own", buckets: ["photos", "app-durafs"] },
  ],
  [
    "an exports map",
    "wrangler.toml",
    `${TOML}[exports.Own]\ntype = "durable-object"\nstorage = "sqlite"`,
    { tags: [], own: "Own" },
  ],
  [
    "an exports map",
    "wrangler.jsonc",
    jsonc(`"exports": { // start of exports\n "Own": ${OBJECT} }`),
    { tags: [], own: "Own" },
  ],
  [
    "a class that is named like one of durafs",
    "wrangler.toml",
    `${TOML}[[migrations]]\ntag = "v1"\nnew_sqlite_classes = ["CatalogObject"]`,
    { tags: ["v1", "v2"], own: "CatalogObject" },
  ],
  [
    "an environment",
    "wrangler.jsonc",
    jsonc(`"env": { "live": { // start of env.live\n } }`),
    { tags: ["v1"], env: "live", buckets: ["app-live-durafs"] },
  ],
] as const;

test.each(PROJECTS)("with %s, what it prints for %s runs", async (_, file, original, wanted) => {
  const { at, init } = await newProject(original ? { [file]: original } : {});
  const flags = wanted.env ? ["--env", wanted.env] : [];
  const { config, code, secret } = follow(await init(flags), file, original);
  await disk.writeFile(at(file), config);
  await disk.writeFile(
    at("worker.js"),
    wanted.own ? `${code}\nexport class ${wanted.own} {}` : code,
  );

  const read = unstable_readConfig({ config: at(file), env: wanted.env }, { hideWarnings: true });
  expect(read.migrations.map(({ tag }) => tag)).toEqual(wanted.tags);
  if (wanted.buckets) expect(read.r2_buckets.map((it) => it.bucket_name)).toEqual(wanted.buckets);

  const { outputFiles } = await build({
    entryPoints: [at("worker.js")],
    alias: { "durafs/worker": join(ROOT, "src/worker.ts") },
    external: ["cloudflare:*"],
    ...{ bundle: true, format: "esm", write: false },
  });
  const miniflare = new Miniflare(
    convertV4MiniflareOptions({
      ...unstable_getMiniflareWorkerOptions(read, wanted.env).workerOptions,
      ...{ name: "app", host: "127.0.0.1", cf: false, modules: true, script: outputFiles[0].text },
      modulesRules: undefined,
      bindings: { DURAFS_SECRET: secret },
    }),
  );
  onTestFinished(() => miniflare.dispose());
  const { origin } = await miniflare.ready;
  expect(await (await fetch(origin)).text()).toBe("Hello from durafs");
  const admin = connectAdmin({ url: `${origin}/files`, token: secret });
  await admin.createVolume("second");
  expect(await admin.listVolumes()).toEqual(["default", "second"]);

  expect(await init(flags)).toBe(`${file} has durafs already, and there is nothing to add.\n`);
});

test("a released config needs nothing, and one that lacks a class needs only that", async () => {
  const released = await disk.readFile(
    join(ROOT, "test/release/fixtures/2045d53/wrangler.toml"),
    "utf8",
  );
  const current = released.replace(/compatibility_date.*/, 'compatibility_date = "2026-12-01"');
  const { init } = await newProject({
    "a/wrangler.toml": current,
    "b/wrangler.toml": current.replace('"MountObject", ', ""),
  });
  expect(await init([], "a")).toContain("nothing to add");
  expect(JSON.parse(await init(["--json", "--config", "b/wrangler.toml"])).steps).toEqual([
    {
      instruction: "Add at the end of b/wrangler.toml:",
      text: '[[migrations]]\ntag = "v2"\nnew_sqlite_classes = [ "MountObject" ]',
    },
  ]);
});

test("it takes the config that wrangler would, unless --format chooses", async () => {
  const { init } = await newProject({
    "both/wrangler.toml": `${TOML}[env.live]`,
    "both/wrangler.jsonc": jsonc(),
    "both/src/worker.js": "",
    "one/wrangler.toml": TOML,
  });
  const advice = async (folder, ...flags) => JSON.parse(await init(["--json", ...flags], folder));
  expect((await advice("both/src")).config).toBe("../wrangler.jsonc");
  expect(await advice("both", "--format", "toml")).toMatchObject({
    config: "wrangler.toml",
    notes: [expect.stringMatching(/--env for each: live/)],
  });
  expect((await advice("one", "--format", "json")).steps[0].text).toMatch(/^"r2_buckets": \[/);
  expect(await init(["--format", "toml"])).not.toContain("jsonc");
});

test.each([
  ["wrangler.toml", "name = ", [], 1, /wrangler.toml cannot be read/],
  ["wrangler.jsonc", "{ name }", [], 1, /wrangler.jsonc cannot be read/],
  ["wrangler.jsonc", '{ "migrations": {} }', [], 1, /cannot be read: migrations/],
  ["wrangler.toml", TOML, ["--env", "live"], 2, /no environment "live"/],
  ["wrangler.toml", TOML, ["--config", "gone.toml"], 1, /ENOENT.*gone.toml/],
  ["wrangler.toml", TOML, ["--format", "yaml"], 2, /toml, jsonc/],
])("%s holding %j, with %j, is refused", async (file, text, flags, code, complaint) => {
  const { init } = await newProject({ [file]: text });
  await expect(init(flags)).rejects.toMatchObject({
    code,
    stderr: expect.stringMatching(complaint),
  });
});
