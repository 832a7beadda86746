/** Clients that stall or vanish, as separate requests to one isolate. */
import { describe, expect, test } from "vitest";
import { CHUNK_BYTES } from "../../protocol/format/chunks.ts";
import { FRAME_CONTENT_TYPE } from "../../protocol/wire/endpoints.ts";
import { bytes, expectBytes, KiB, MiB, times } from "../support/data.ts";
import { startServer } from "../support/server.ts";
import { stallDownload, stallUpload } from "../support/slow-clients.ts";

const CONTENTS = bytes(CHUNK_BYTES + 300 * KiB);
const ALMOST_A_CHUNK = CHUNK_BYTES - KiB;
/** One more than the isolate holds chunks for. */
const CROWD = 11;

/** Each test has an isolate to itself, so that they can wait side by side. */
async function begin(shards: number, finished, options = {}) {
  const server = await startServer(options);
  finished(() => server.stop());
  const volume = await server.createVolume(shards);
  const fs = server.connect({ volume, transport: "http" });
  const api = `${server.url}/v1/volumes/${volume}`;
  return { server, volume, fs, api, dav: `${server.url}/dav/${volume}` };
}

describe.concurrent("when the memory is taken", () => {
  test("a stalled upload of unknown length gives way, and changes nothing", async (context) => {
    const { server, volume, fs, dav } = await begin(8, context.onTestFinished);
    await Promise.all(times(CROWD, (at) => fs.writeFile(`/${at}`, "old")));
    const stall = (at) =>
      stallUpload(`${dav}/${at}`, CONTENTS, ALMOST_A_CHUNK, { hasLength: false });
    const uploads = times(CROWD, stall);
    await Promise.all(uploads.map(({ begun }) => begun));
    const other = stallUpload(`${dav}/other`, CONTENTS, 1, { hasLength: false });
    expect([201, 503]).toContain((await other.finish()).status);
    const outcomes = await Promise.all(uploads.map(({ finish }) => finish()));

    expect(new Set(outcomes.map(({ status }) => status))).toEqual(new Set([204, 503]));
    for (const [at, { status, retryAfter }] of outcomes.entries()) {
      expect(retryAfter).toBe(status === 503 ? "1" : undefined);
      expectBytes(await fs.readFile(`/${at}`), status === 503 ? Buffer.from("old") : CONTENTS);
    }
    expect(await server.fsck(volume)).toEqual([]);
  });

  test("a stalled frame is told to come back, and those who hang up leave their room", async (context) => {
    const { api, fs } = await begin(1, context.onTestFinished);
    const options = { method: "POST", headers: { "Content-Type": FRAME_CONTENT_TYPE } };
    const frame = CONTENTS.subarray(0, CHUNK_BYTES);
    const stall = () => stallUpload(`${api}/shards/0`, frame, ALMOST_A_CHUNK, options);
    const frames = times(CROWD, stall);
    expect(await Promise.any(frames.map(({ refusal }) => refusal()))).toMatchObject({
      status: 503,
      retryAfter: "1",
    });
    for (const { hangUp } of frames) hangUp();
    const { status } = await stallUpload(`${api}/files/f`, CONTENTS, 1, {
      hasLength: false,
    }).finish();
    expect(status).toBe(201);
    expectBytes(await fs.readFile("/f"), CONTENTS);
  });

  test("by a request that has ended without a word, it comes back", async (context) => {
    const main = "test/support/leaking-worker.ts";
    const { server, api } = await begin(1, context.onTestFinished, { main });
    expect(await server.json("POST", "/test/leak")).toEqual({ heldBytes: 40 * MiB });
    const upload = stallUpload(`${api}/files/f`, CONTENTS, 1, { hasLength: false });
    expect((await upload.finish()).status).toBe(201);
  });

  test("downloads and uploads of known length may stall, and all end whole", async (context) => {
    const { server, volume, api, fs } = await begin(1, context.onTestFinished);
    await fs.writeFile("/f", CONTENTS);
    const downloads = times(2, () => stallDownload(`${api}/files/f`));
    const uploads = times(CROWD, (at) =>
      stallUpload(`${api}/files/${at}`, CONTENTS, ALMOST_A_CHUNK),
    );
    await Promise.all([...downloads, ...uploads].map(({ begun }) => begun));
    expectBytes(await fs.readFile("/f"), CONTENTS);
    for (const { finish } of downloads) expectBytes((await finish()).body, CONTENTS);
    for (const [at, { finish }] of uploads.entries()) {
      expect((await finish()).status).toBe(201);
      expectBytes(await fs.readFile(`/${at}`), CONTENTS);
    }
    expect(await server.fsck(volume)).toEqual([]);
  });
});
