import { expect, test } from "vitest";
import { FsError } from "../../protocol/model/errors.ts";
import { LIMITS } from "../../protocol/model/limits.ts";
import { decodeFrame, encodeFrame } from "../../protocol/wire/frame.ts";
import { errorReply } from "../../protocol/wire/replies.ts";
import { bytes, expectBytes, KiB } from "../support/data.ts";
import { useServer } from "../support/use-server.ts";

const server = useServer();

test("a file that an older server will not take in one call is uploaded", async () => {
  let refusals = 0;
  await using fs = server.connect({
    volume: await server.createVolume(),
    async fetch(url, init) {
      const [call] = url.includes("/shards/") ? decodeFrame(init.body) : [];
      if (!call || call.data.length <= LIMITS.inlineFileBytes) return fetch(url, init);
      refusals++;
      const body = errorReply(new FsError("E2BIG", "more than 32768 bytes need an upload"));
      return new Response(encodeFrame([{ id: call.id, body }]));
    },
  });
  const contents = bytes(100 * KiB);
  await fs.mkdir("/d");
  await fs.writeFile("/bytes", contents);
  await fs.writeFile("/again", contents);
  await fs.writeFile("/d/stream", new Blob([contents]));
  expect(refusals).toBe(2);
  expect(await fs.locate("/")).toMatchObject({ inline: 0, r2: 3 * contents.length });
  for (const path of ["/bytes", "/again", "/d/stream"])
    expectBytes(await fs.readFile(path), contents);
});
