import { expect, test } from "vitest";
import { MiB } from "../support/data.ts";
import { generatedStream, sha256Of } from "../support/streams.ts";
import { IS_FULL_SIZE, newVolume } from "./support/fixtures.ts";

const SIZE = (IS_FULL_SIZE ? 1024 : 128) * MiB;

test("a long stream, whose length is not told, comes back the same", async () => {
  const volume = await newVolume();
  await generatedStream(SIZE).pipeTo(volume.connect().writeStream("/big"));

  const reader = volume.connect();
  expect((await reader.stat("/big")).size).toBe(SIZE);
  expect(await sha256Of(reader.readStream("/big"))).toBe(await sha256Of(generatedStream(SIZE)));
  expect(await volume.fsck()).toEqual([]);
});
