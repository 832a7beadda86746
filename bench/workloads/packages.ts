/** Real files, as an install or a checkout writes them. */
import { readdirSync, readFileSync } from "node:fs";
import { join, posix, relative } from "node:path";
import { Semaphore } from "../../client-sdk/concurrency/semaphore.ts";
import { ROOT } from "../../scripts/project.ts";
import { check } from "../checks.ts";
import { timed } from "../measure.ts";
import type { Client, Contest, Row } from "../types.ts";

const CALLERS = 32;
/** At the versions in this project's lock file, and without the packages that they depend on. */
const PACKAGES = [
  ...["@noble/hashes", "@types/node", "@xmldom/xmldom", "commander", "fast-glob", "glob", "hono"],
  ...["isomorphic-git", "mime", "minimatch", "preact", "smol-toml", "unstorage", "valibot"],
  ...["webdav", "ws"],
];

function readPackages() {
  const modules = join(ROOT, "node_modules");
  return PACKAGES.flatMap((name) =>
    readdirSync(join(modules, name), { recursive: true, withFileTypes: true })
      .filter((entry) => entry.isFile())
      .map((entry) => relative(modules, join(entry.parentPath, entry.name)))
      .filter((path) => !path.includes("/node_modules/"))
      .map((path) => ({ path, data: new Uint8Array(readFileSync(join(modules, path))) })),
  );
}

async function install(fs: Client, top: string, files: ReturnType<typeof readPackages>) {
  const callers = new Semaphore(CALLERS);
  const inMs = async <T>(items: T[], work: (item: T) => Promise<unknown>) => {
    const all = () => Promise.all(items.map((item) => callers.run(() => work(item))));
    return 1000 * (await timed(all)).seconds;
  };
  const directories = [...new Set(files.map(({ path }) => posix.dirname(path)))];
  const mkdir = await inMs(directories, (dir) => fs.mkdir(`${top}/${dir}`, { recursive: true }));
  const write = await inMs(files, ({ path, data }) => fs.writeFile(`${top}/${path}`, data));
  const read = await inMs(files, async ({ path, data }) => {
    check(await fs.readFile(`${top}/${path}`), (bytes) => Buffer.compare(bytes, data) === 0);
  });
  return {
    "op/s": Number(((1000 * files.length) / (mkdir + write + read)).toPrecision(3)),
    "mkdir ms": Math.round(mkdir),
    "write ms": Math.round(write),
    "read ms": Math.round(read),
  } satisfies Row;
}

export const packages: Contest = {
  description: `The files of ${PACKAGES.length} npm packages, written and read back by ${CALLERS} callers. An op is one file`,
  bodies: ["bytes"],
  async enter(fs) {
    const files = readPackages();
    let installs = 0;
    return {
      run: () => install(fs, `/install-${installs++}`, files),
      async wake() {
        await fs.readdir("/");
      },
      // Each turn has compared all that it wrote.
      async check() {},
    };
  },
};
