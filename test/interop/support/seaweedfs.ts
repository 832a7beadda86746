import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtemp, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { AwsClient } from "aws4fetch";
import { S3_KEYS } from "../../support/admin.ts";
import { freePort } from "../../support/ports.ts";

const PARTS = ["master", "volume", "filer", "s3"];
const PORT_FLAGS = PARTS.flatMap((it) => [`${it}.port`, `${it}.port.grpc`]);
const STARTUP_MS = 100_000;

/** SeaweedFS on loopback, with one bucket that only `S3_KEYS` can use. */
export async function startSeaweed(bucket: string) {
  const home = await mkdtemp(join(tmpdir(), "durafs-seaweed-"));
  const credentials = [{ accessKey: S3_KEYS.accessKeyId, secretKey: S3_KEYS.secretAccessKey }];
  const identities = [{ name: "tester", credentials, actions: ["Admin", "Read", "Write", "List"] }];
  await writeFile(join(home, "s3.json"), JSON.stringify({ identities }));
  const ports = new Set<number>();
  while (ports.size < PORT_FLAGS.length) ports.add(await freePort());
  const flags = {
    ...Object.fromEntries([...ports].map((port, index) => [PORT_FLAGS[index], port])),
    ...{ ip: "127.0.0.1", "ip.bind": "127.0.0.1", "master.telemetry": false, dir: home },
    ...{ s3: true, "s3.config": "s3.json", "s3.port.iceberg": 0 },
    ...{ "s3.localSocket": join(home, "s3.sock"), "filer.localSocket": join(home, "filer.sock") },
    ...{ "master.volumeSizeLimitMB": 64, "volume.max": 32, "volume.minFreeSpace": 0 },
  };
  const args = Object.entries(flags).map(([name, value]) => `-${name}=${value}`);
  // It would heed the user's own settings, and AWS's variables.
  const env = { PATH: process.env.PATH, HOME: home, TMPDIR: home };
  const weed = spawn("weed", ["server", ...args], {
    cwd: home,
    env,
    stdio: ["ignore", "ignore", "pipe"],
  });
  let log = "";
  weed.stderr.setEncoding("utf8").on("data", (text) => {
    log += text;
  });
  const ended = once(weed, "close").catch(() => {
    log = "it is not on PATH; conda-forge has it as seaweedfs";
  });

  const endpoint = `http://127.0.0.1:${flags["s3.port"]}`;
  const client = new AwsClient({ ...S3_KEYS, service: "s3", region: "us-east-1", retries: 0 });
  /** `path` is below the bucket, and encoded. */
  const request = (method: string, path: string, init = {}) =>
    client.fetch(`${endpoint}/${bucket}${path}`, { method, ...init });
  async function stop() {
    weed.kill("SIGKILL");
    await ended;
    await rm(home, { recursive: true });
    // No flag moves these.
    for (const part of PARTS) {
      await rm(`/tmp/seaweedfs-${part}-grpc-${flags[`${part}.port.grpc`]}.sock`, { force: true });
    }
  }

  // It takes bytes only once its volume server has joined.
  const isReady = async () => {
    await request("PUT", "");
    return (await request("PUT", "/ready", { body: "yes" })).ok;
  };
  for (const end = Date.now() + STARTUP_MS; !(await isReady().catch(() => false)); ) {
    const hasEnded = await Promise.race([ended.then(() => true), sleep(200, false)]);
    if (!hasEnded && Date.now() < end) continue;
    await stop();
    throw new Error(`weed did not start: ${log}`);
  }
  return { endpoint, request, stop };
}
