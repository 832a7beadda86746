import { readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { expect, test } from "vitest";
import { S3_SECRET, throughS3 } from "../node/mounts/support.ts";
import { bytes, expectBytes, MiB } from "../support/data.ts";
import { S3_KEYS } from "../support/server.ts";
import { useServer } from "../support/use-server.ts";
import { run, scratchDirectory } from "./support/fixtures.ts";

// The server of `npm start` has no secret for a bucket.
const server = useServer({ vars: S3_SECRET });
const s3 = useServer({ buckets: ["FILES"] });

test("rclone reads from the bucket what was written through a mount", async () => {
  const scratch = await scratchDirectory();
  const remote = {
    ...{ type: "s3", provider: "Other", endpoint: s3.s3Endpoint, region: "auto", list_version: 2 },
    ...{ access_key_id: S3_KEYS.accessKeyId, secret_access_key: S3_KEYS.secretAccessKey },
  };
  const lines = ["[s3]", ...Object.entries(remote).map((it) => it.join("="))];
  await writeFile(join(scratch, "rclone.conf"), lines.join("\n"));
  const flags = ["--config=rclone.conf", "--retries=1", "--low-level-retries=1"];
  // It would heed the user's AWS settings, and 1.60 fails on any AWS_CA_BUNDLE.
  const alone = ["-i", `PATH=${process.env.PATH}`, `HOME=${scratch}`];
  const rclone = (...args: string[]) => run(scratch, "env", ...alone, "rclone", ...flags, ...args);

  const volume = await server.createVolume();
  const route = `/v1/volumes/${volume}/mounts/m`;
  await server.json("PUT", route, { sources: [{ ...throughS3(s3.s3Endpoint), prefix: "p" }] });
  await using fs = server.connect({ volume });
  const files = { big: bytes(20 * MiB + 1), "d/100% é+&.txt": bytes(10), empty: bytes(0) };
  await fs.mkdir("/m/d");
  for (const [name, data] of Object.entries(files)) await fs.writeFile(`/m/${name}`, data);
  expect(await server.json("POST", route, { action: "sync" })).toMatchObject({ dirty: 0 });

  const listed = await rclone("lsf", "-R", "--files-only", "s3:files/p");
  expect(listed.split("\n").sort()).toEqual(Object.keys(files));
  await rclone("copy", "s3:files/p", "copy");
  for (const [name, data] of Object.entries(files)) {
    expectBytes(await readFile(join(scratch, "copy", name)), data);
  }
});
