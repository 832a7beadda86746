/**
 * Records the fixtures of a release: `npm run record-release -- <git revision>`.
 * The server, the SDK, the runtime and the libraries are all that revision's own.
 */
import assert from "node:assert";
import { execFileSync } from "node:child_process";
import {
  cpSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readFileSync,
  rmSync,
  symlinkSync,
} from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { ROOT } from "../../../scripts/project.ts";
import { digestOf, folderOf, readFixture, writeFixture } from "../fixtures.ts";
import { CATCH_UP_MS, startHarness, surveyAll } from "../harness.ts";
import { converse, converseOnSockets } from "./conversation.ts";
import { SCENES } from "./scenes.ts";
import { newSocketTape, newTape } from "./tape.ts";

/** Long past, so that every run shows that the real date does not matter. */
const START = Date.UTC(2025, 0, 1);

const [release] = process.argv.slice(2);
assert(release, "name a git revision");

const checkout = mkdtempSync(join(tmpdir(), "durafs-release-"));

try {
  checkOut();
  mkdirSync(join(folderOf(release), "objects"), { recursive: true });
  cpSync(join(checkout, "wrangler.toml"), join(folderOf(release), "wrangler.toml"));
  await recordOnce("notes", recordStorage);
  await recordOnce("expired", recordSurveys);
  await recordOnce("exchanges", recordExchanges);
  await recordOnce("sockets", recordSockets);
  console.log(`The digest of ${folderOf(release)} is ${digestOf(release)}`);
} finally {
  rmSync(checkout, { recursive: true });
}

/** Imports a module of the release. One that has moved is given by each path that it has had. */
function released(...paths: string[]) {
  const file = paths.map((path) => join(checkout, path)).find((path) => existsSync(path));
  assert(file, `${release} has none of ${paths.join(", ")}`);
  return import(pathToFileURL(file).href);
}

function checkOut() {
  const input = execFileSync("git", ["archive", release], { cwd: ROOT, maxBuffer: Infinity });
  const run = (file, args, options = {}) => execFileSync(file, args, { cwd: checkout, ...options });
  run("tar", ["-x"], { input });
  const lockOf = (root) => readFileSync(join(root, "package-lock.json"), "utf8");
  if (lockOf(checkout) !== lockOf(ROOT)) run("npm", ["ci"]);
  else symlinkSync(join(ROOT, "node_modules"), join(checkout, "node_modules"));
  run(process.execPath, ["scripts/build-console.js"]);
  const worker = "test/release/worker";
  cpSync(join(ROOT, worker), join(checkout, worker), { recursive: true });
}

/** Runs `record` on a new server, unless the last file that it writes is there already. */
async function recordOnce(name: string, record) {
  if (existsSync(join(folderOf(release), `${name}.json`))) return;
  const { startServer } = await released("test/support/server.ts");
  const harness = await startHarness(startServer);
  try {
    await record(await stageOn(harness));
  } finally {
    await harness.stop();
  }
}

/** The harness, with clients that keep to its clock. */
async function stageOn(harness) {
  const { SECRET } = await released("test/support/admin.ts");
  const { sessionFor } = await released("client-sdk/session/connect.ts", "client-sdk/connect.ts");
  const { FileSystem } = await released(
    "client-sdk/fs/file-system.ts",
    "client-sdk/file-system.ts",
  );
  const { systemRuntime } = await released("protocol/model/runtime.ts", "protocol/runtime.ts");
  const tape = newTape(harness.url);
  const keepTime = async () => {
    const now = await harness.skip(0);
    systemRuntime.now = () => now;
  };
  return {
    ...harness,
    tape,
    keepTime,
    fail: (...faults) => harness.control("planFaults", faults),
    async wait(ms: number) {
      await harness.wait(ms);
      await keepTime();
    },
    async waitOnTape(ms: number) {
      tape.steps.push({ wait: ms });
      await this.wait(ms);
    },
    connectOver(options: object, openSocket) {
      return new FileSystem(this.session(options, openSocket));
    },
    session(options = {}, openSocket = undefined) {
      const { url, volume } = this;
      return sessionFor(openSocket, { url, volume, token: SECRET, ...options });
    },
    async create(settings: object) {
      await harness.json("PUT", `/v1/volumes/${this.volume}`, settings);
      return { fs: new FileSystem(this.session()) };
    },
    taped(options = {}) {
      const session = this.session({ fetch: tape.fetch, ...options });
      return { fs: new FileSystem(session), session, steps: tape.steps };
    },
  };
}

async function recordStorage(stage) {
  await stage.control("load", { now: START });
  await stage.keepTime();
  const isCatalog = ({ object }) => object.startsWith("DURAFS_CATALOG");
  const notes = {};
  for (const [volume, scene] of Object.entries(SCENES)) {
    notes[volume] = await scene({ ...stage, volume });
    const objects = await stage.control("takeObjects");
    writeFixture(
      release,
      `objects/${volume}`,
      objects.filter((it) => !isCatalog(it)),
    );
    await stage.fail();
  }
  const object = "DURAFS_CATALOG catalog";
  const catalog = { object, alarm: null, ...(await stage.control("dumpObject", { object })) };
  writeFixture(release, "objects/catalog", [catalog]);
  writeFixture(release, "buckets", await stage.control("dumpBuckets"));
  writeFixture(release, "notes", { now: await stage.skip(0), ...notes });
}

/** What the release itself makes of its fixtures. */
async function recordSurveys(stage) {
  const { now } = readFixture(release, "notes");
  await stage.load(release);
  await stage.wait(CATCH_UP_MS);
  writeFixture(release, "caught-up", await surveyAll(stage, now));
  await stage.waitForExpiry();
  writeFixture(release, "expired", await surveyAll(stage, now));
}

async function recordExchanges(stage) {
  await stage.load(release);
  await stage.keepTime();
  await converse(stage, readFixture(release, "notes"));
  const { steps } = stage.tape;
  const { OPERATION_NAMES } = await released(
    "protocol/wire/operations.ts",
    "protocol/operations.ts",
  );
  const calls = steps.flatMap(({ request }) => request?.body?.packets ?? []);
  const unused = OPERATION_NAMES.filter((name) => !calls.some(([, { op }]) => op === name));
  assert.deepEqual(unused, [], "the conversation has to use every operation");
  writeFixture(release, "exchanges", steps);
}

async function recordSockets(stage) {
  await stage.load(release);
  await stage.keepTime();
  const { openNodeSocket } = await released("client-sdk/transport/node-socket.ts");
  const { steps, openSocket } = newSocketTape(stage.url, openNodeSocket);
  const client = (options) => stage.connectOver({ volume: "files", ...options }, openSocket);
  await converseOnSockets(client, readFixture(release, "notes").files);
  writeFixture(release, "sockets", steps);
}
