import { execFile } from "node:child_process";
import disk from "node:fs";
import { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { promisify } from "node:util";
import { expect, test } from "vitest";
import { constants } from "../../../client-sdk/node.ts";
import { MAX_OPEN_FILES } from "../../../client-sdk/node-fs/descriptors.ts";
import { nodeFs } from "../../../client-sdk/node-fs/index.ts";
import { ROOT } from "../../../scripts/project.ts";
import { codeOf, collect, times } from "../../support/data.ts";
import { useServer } from "../../support/use-server.ts";

const server = useServer();
const publicNames = (api: object) => Object.keys(api).filter((name) => !name.startsWith("_"));

test("spread over Node's own, it leaves nothing of that", () => {
  const fs = nodeFs(server.connect());
  expect(publicNames({ ...fs }).sort()).toEqual(publicNames(disk).sort());
  expect(publicNames({ ...fs.promises }).sort()).toEqual(publicNames(disk.promises).sort());
});

test.runIf(process.platform === "linux" && process.arch === "x64")(
  "the constants are Node's",
  () => {
    expect(constants).toEqual({ ...disk.constants });
  },
);

test("every synchronous method throws, and says why", async () => {
  const fs = nodeFs(server.connect());
  const dir = await fs.promises.opendir("/");
  const methods = publicNames(disk).filter((name) => name.endsWith("Sync"));
  const calls = [...methods.map((name) => fs[name]), fs.realpathSync.native];
  for (const call of [...calls, dir.readSync, dir.closeSync, () => new fs.Utf8Stream({})]) {
    expect(() => call(import.meta.filename)).toThrow(/^ENOTSUP.*no call is synchronous: use \w+/);
  }
});

test("a descriptor of the volume is none of the process, nor the other way round", async () => {
  const fs = nodeFs(server.connect());
  await using handle = await fs.promises.open("/");
  expect(await codeOf(promisify(disk.fstat)(handle.fd))).toBe("EBADF");
  await using local = await disk.promises.open(import.meta.filename);
  expect(await codeOf(promisify(fs.readFile)(local.fd))).toBe("EBADF");
});

test("open descriptors have a limit", async () => {
  const fs = nodeFs(server.connect({ volume: await server.createVolume(), cache: "coherent" }));
  const open = () => promisify(fs.open)("/");
  let last: number[] = [];
  for (let count = 0; count < MAX_OPEN_FILES; count += 256)
    last = await Promise.all(times(256, open));
  expect(await codeOf(open())).toBe("EMFILE");
  await promisify(fs.close)(last[0]);
  expect(await codeOf(open())).toBe("ok");
});

test("on Node, a plain handle has Node's streams too", async () => {
  const fs = server.connect({ volume: await server.createVolume() });
  await pipeline(Readable.from(["a", "b"]), (await fs.open("/f", "w")).createWriteStream());
  expect(await collect((await fs.open("/f")).createReadStream())).toEqual([Buffer.from("ab")]);
  const handle = await fs.open("/f", "a");
  handle.createWriteStream().write("c");
  await handle.close();
  expect(await fs.readFile("/f", "utf8")).toBe("abc");
});

test("it works on a transaction and on a sub", async () => {
  const fs = server.connect({ volume: await server.createVolume() });
  await fs.mkdir("/ann");
  await fs.transaction((tx) => pipeline(["a", "b"], nodeFs(tx).createWriteStream("/ann/f")));
  expect((await collect(nodeFs(fs.sub("/ann")).createReadStream("/f"))).join("")).toBe("ab");
  expect(() => nodeFs(disk)).toThrow("a durafs filesystem");
});

test("its types are those that Node's users and the libraries ask for", async () => {
  const flags = "--ignoreConfig --noEmit --strict --skipLibCheck --allowImportingTsExtensions";
  const target = "--module nodenext --target es2023 --lib esnext,dom --types node";
  const args = `${flags} ${target} test/node/node-fs/typed.ts`.split(" ");
  const { stdout } = await promisify(execFile)("tsc", args, { cwd: ROOT }).catch((error) => ({
    stdout: `${error.message}${error.stdout}`,
  }));
  expect(stdout).toBe("");
});
