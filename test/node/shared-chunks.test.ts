/** Separate requests to one isolate, which the tests inside workerd cannot make. */
import { expect, onTestFinished, test } from "vitest";
import { bytes, codeOf, expectBytes, MiB, times } from "../support/data.ts";
import { useServer } from "../support/use-server.ts";

const server = useServer({ main: "test/support/counting-worker.ts" });
const CONTENTS = bytes(3 * MiB);
const PATIENT = { timeout: 30_000 };

const state = (changes = {}) => server.json("POST", "/test/state", changes);

async function begin() {
  const volume = await server.createVolume();
  const client = () => {
    const fs = server.connect({ volume, transport: "http" });
    onTestFinished(() => fs.close());
    return fs;
  };
  await client().writeFile("/f", CONTENTS);
  await state({ gets: 0, arrived: 0 });
  return { volume, read: (options = {}) => client().readFile("/f", options) };
}

test("requests for one chunk share an R2 get, and later ones need none", async () => {
  const { volume, read } = await begin();
  await state({ isHeld: true });
  const reads = times(8, () => read());
  await expect.poll(state, PATIENT).toMatchObject({ arrived: 8 });
  await state({ isHeld: false });
  for (const contents of await Promise.all(reads)) expectBytes(contents, CONTENTS);
  const response = await server.request("GET", `/v1/volumes/${volume}/files/f`);
  expectBytes(await response.bytes(), CONTENTS);
  expect(await state()).toMatchObject({ gets: 1 });
});

test("a leader that hangs and is cancelled is replaced by one of its followers", async () => {
  const { read } = await begin();
  await state({ hangs: 1 });
  const controller = new AbortController();
  const leader = codeOf(read({ signal: controller.signal }));
  await expect.poll(state, PATIENT).toMatchObject({ gets: 1 });
  const followers = times(4, () => read());
  await expect.poll(state, PATIENT).toMatchObject({ arrived: 5 });
  controller.abort();
  expect(await leader).toBe("ABORT_ERR");
  for (const contents of await Promise.all(followers)) expectBytes(contents, CONTENTS);
  expect(await state()).toMatchObject({ gets: 2 });
});
