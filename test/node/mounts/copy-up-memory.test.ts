import { expect, test } from "vitest";
import { CHUNK_BYTES } from "../../../protocol/format/chunks.ts";
import { bytes, expectBytes, times } from "../../support/data.ts";
import { useServer } from "../../support/use-server.ts";
import { newSource, throughBinding, useMounts } from "./support.ts";

const server = useServer({ main: "test/support/counting-worker.ts", buckets: ["FILES"] });
const mount = useMounts(server);
const state = (changes = {}) => server.json("POST", "/test/state", changes);

test("renames of large clean files take turns at copying them", async () => {
  const contents = bytes(CHUNK_BYTES);
  const source = await newSource(server, "a", throughBinding());
  await Promise.all(times(8, (at) => source.put(`${at}`, contents)));
  await source.put("small", "small");
  const { fs } = await mount([source]);
  await fs.readdir("/m");
  await state({ gets: 0, isHeld: true });
  const names = [...times(8, String), "small"];
  const renames = names.map((name) => fs.rename(`/m/${name}`, `/m/new-${name}`));
  // The small file is the last to ask, and needs no turn.
  await expect.poll(async () => (await state()).gets, { timeout: 30_000 }).toBeGreaterThan(5);
  const { gets } = await state({ isHeld: false });
  await Promise.all(renames);
  expect(gets).toBe(6);
  for (const at of [0, 7]) expectBytes(await fs.readFile(`/m/new-${at}`), contents);
});
