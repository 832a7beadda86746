import { env } from "cloudflare:workers";
import { expect, onTestFinished, test } from "vitest";
import { openVolume } from "../../src/worker.ts";
import { nodeFsContract } from "../contract/node-fs.ts";
import { admin } from "./support.ts";

async function open() {
  const fs = await openVolume(env, { volume: await admin.createVolume(4) });
  onTestFinished(() => fs.close());
  return fs;
}

nodeFsContract(open);

test("a plain handle says where Node's streams are to be had", async () => {
  const handle = await (await open()).open("/f", "w+");
  expect(() => handle.createReadStream()).toThrow(/readableWebStream.*durafs\/node/);
  expect(() => handle.createWriteStream()).toThrow(/writeStream.*durafs\/node/);
});
