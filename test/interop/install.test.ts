/** What a user gets from `npm install`, in a folder that has nothing else. */
import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { cp, mkdir, mkdtemp, readFile, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { basename, delimiter, dirname, join } from "node:path";
import { promisify } from "node:util";
import { beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { ROOT, WRANGLER, WRANGLER_OFFLINE } from "../../scripts/project.ts";
import { SECRET } from "../support/admin.ts";
import { freePort } from "../support/ports.ts";
import { run, USERS_NODE } from "./support/fixtures.ts";
import { checkWorkerTypes } from "./support/worker-types.ts";

const NOT_SOURCE = ["node_modules", "dist", ".git", ".wrangler", ".dev.vars"];

/** A user's shell has their own Node, and none of this project's programs. */
const USERS_ENV = {
  ...process.env,
  npm_config_loglevel: "warn",
  PATH: [
    dirname(USERS_NODE),
    ...process.env.PATH.split(delimiter).filter((folder) => !folder.includes("node_modules")),
  ].join(delimiter),
};

const SOURCES = {
  "npm pack": async (home: string) =>
    join(home, await run(ROOT, "npm", "pack", "--silent", "--pack-destination", home)),

  async "a git URL"(home: string) {
    const clone = join(home, "clone");
    await cp(ROOT, clone, { recursive: true, filter: (it) => !NOT_SOURCE.includes(basename(it)) });
    const git = (line: string) =>
      run(
        clone,
        "git",
        "-c",
        "user.name=test",
        "-c",
        "user.email=test@example.com",
        ...line.split(" "),
      );
    for (const line of ["init -q", "add -A", "commit -qm all"]) await git(line);
    return `git+file://${clone}`;
  },
};

/** `wrangler dev` on the examples' configs. The first one gets the port. */
async function serve(project: string, ...configs: string[]) {
  const [port, inspector] = [await freePort(), await freePort()];
  const flags = [
    ...configs.map((file) => `--config=${file}`),
    "--ip=127.0.0.1",
    `--port=${port}`,
    `--inspector-port=${inspector}`,
    `--persist-to=state-${port}`,
  ];
  const wrangler = spawn(process.execPath, [WRANGLER, "dev", ...flags], {
    cwd: project,
    env: { ...process.env, ...WRANGLER_OFFLINE, WRANGLER_REGISTRY_PATH: join(project, "registry") },
    stdio: ["ignore", "ignore", "inherit"],
  });
  const ended = once(wrangler, "close");
  onTestFinished(async () => void (wrangler.kill() && (await ended)));
  const url = `http://127.0.0.1:${port}`;
  await expect
    .poll(
      () =>
        fetch(`${url}/healthz`).then(
          ({ status }) => status,
          () => 503,
        ),
      { timeout: 60_000 },
    )
    .toBeLessThan(500);
  return url;
}

describe.each(Object.keys(SOURCES))("installed from %s", (source) => {
  let project: string;
  let warnings: string;

  beforeAll(async () => {
    const home = await mkdtemp(join(tmpdir(), "durafs-install-"));
    project = join(home, "project");
    await mkdir(project);
    await writeFile(join(project, "package.json"), '{ "type": "module" }');
    const { peerDependencies } = JSON.parse(await readFile(join(ROOT, "package.json"), "utf8"));
    const wanted = [
      await SOURCES[source](home),
      `just-bash@${peerDependencies["just-bash"].slice(1)}`,
    ];
    const flags = ["--prefer-offline", "--no-audit", "--no-fund", "--omit=optional"];
    const options = { cwd: project, env: USERS_ENV };
    warnings = (await promisify(execFile)("npm", ["install", ...flags, ...wanted], options)).stderr;
    await cp(join(project, "node_modules/durafs/examples"), project, { recursive: true });
    await writeFile(join(project, "workspaces/.dev.vars"), `DURAFS_SECRET="${SECRET}"`);
    await writeFile(join(project, "embedded/.dev.vars"), `DURAFS_SECRET="${SECRET}"`);
    await writeFile(join(project, "service-binding/.dev.vars"), `DURAFS_TOKEN="${SECRET}"`);
    return () => rm(home, { recursive: true });
  }, 600_000);

  test("npm has no warning about the user's Node, and `durafs init` runs on that", async () => {
    expect(warnings).not.toMatch(/engine/i);
    for (const example of ["embedded", "workspaces"]) {
      const main = join(project, "node_modules/.bin/durafs");
      expect(await run(join(project, example), USERS_NODE, main, "init")).toContain(
        "nothing to add",
      );
    }
  });

  test("a TypeScript Worker gives each of its objects a workspace, and links to files", async () => {
    expect(await checkWorkerTypes(join(project, "workspaces"))).toBe("");
    const url = await serve(project, "workspaces/wrangler.jsonc");
    const publish = async (workspace: string, file: string, body: string) => {
      const query = new URLSearchParams({ workspace, file });
      return (await fetch(`${url}/?${query}`, { method: "POST", body })).text();
    };
    const links = [await publish("a", "/50% é", "of a"), await publish("b", "50% é", "of b")];
    const [, folder] = /\/files\/v1\/volumes\/default\/files\/workspaces\/(\w{64})\//.exec(
      links[0],
    );
    expect(await publish("b", `../${folder}/50% é`, "taken")).toMatch(/EACCES/);
    const texts = await Promise.all(links.map(async (link) => (await fetch(link)).text()));
    expect(texts).toEqual(["of a", "of b"]);
  });

  test("a Worker embeds it, and the SDK, just-bash and the command use that", async () => {
    const url = await serve(project, "embedded/wrangler.toml");
    const text = async (path: string) => (await fetch(url + path)).text();
    expect([await text("/visits"), await text("/visits")]).toEqual(["Visit 1\n", "Visit 2\n"]);
    expect(await text("/")).toContain("<title>durafs</title>");

    const user = (...words: string[]) =>
      run(project, "env", `DURAFS_URL=${url}`, `DURAFS_TOKEN=${SECRET}`, ...words);
    expect(await user(USERS_NODE, "hello.js")).toBe("hello, world");
    expect(JSON.parse(await user(USERS_NODE, "transaction.js"))).toHaveLength(5);
    expect(await user(USERS_NODE, "pipeline.js")).toBe("1000 lines");
    expect(await user(USERS_NODE, "shell.js")).toBe("error: disk\nerror: network");
    expect(await user("node_modules/.bin/durafs", "cat", "visits")).toBe("..");
    // `script` gives it a terminal.
    const shown = await user(
      "script",
      "-qec",
      `'${USERS_NODE}' node_modules/.bin/durafs put -r embedded`,
      "/dev/null",
    );
    expect(shown).toMatch(/\[-+\] 0% .* files.*Copied \d+ files/s);
  });

  test("another Worker reaches it by a service binding", async () => {
    const url = await serve(project, "service-binding/wrangler.toml", "embedded/wrangler.toml");
    expect(await (await fetch(url)).json()).toEqual([]);
  });
});
