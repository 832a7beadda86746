/** What `GET …?follow` takes of a request's subrequests, and how it ends with its credentials. */
import { expect, onTestFinished, test } from "vitest";
import { LIMITS, MINUTE, SECOND } from "../../protocol/model/limits.ts";
import { useServer } from "../support/use-server.ts";

const server = useServer({ main: "test/support/call-counting-worker.ts" });
const calls = async () => (await server.json("GET", "/test/calls")).calls;
const skip = (ms: number) => server.json("POST", "/test/skip", ms);

async function begin(shards: number, credential: string, expiresIn?: number) {
  await server.json("POST", "/test/reset");
  const volume = await server.createVolume(shards);
  const api = `/v1/volumes/${volume}`;
  const fs = server.connect({ volume });
  onTestFinished(() => fs.close());
  const writer = fs.writeStream("/f", { live: true }).getWriter();
  await writer.write("+");
  const { id, token } = await server.createToken(volume);
  const init = credential === "the secret" ? {} : { headers: { Authorization: `Bearer ${token}` } };
  const body = JSON.stringify({ path: "/f", expiresIn });
  const link = await (await server.request("POST", `${api}/links`, { ...init, body })).json();
  const response = await (credential === "a link"
    ? fetch(`${link.url}&follow`)
    : server.request("GET", `${api}/files/f?follow`, init));
  const reader = response.body.getReader();
  await reader.read();
  return {
    ...{ writer, reader },
    revoke: () => server.request("DELETE", `${api}/tokens/${id}`),
    async append(count: number, pauseMs = 0) {
      for (let step = 0; step < count; step++) {
        if (pauseMs) await skip(pauseMs);
        await writer.write("+");
        expect((await reader.read()).value).toHaveLength(1);
      }
    },
  };
}

test.for([1, 4])("on %i shards, an append costs no subrequest", async (shards) => {
  const { append, writer } = await begin(shards, "the secret");
  await append(2);
  const before = await calls();
  await append(30);
  expect(await calls()).toBe(before);
  await writer.close();
});

test.for(["a token", "a link"])("%s is checked ever more rarely", async (credential) => {
  const { append, writer } = await begin(1, credential);
  await append(20, 45 * SECOND);
  const before = await calls();
  await append(30, LIMITS.tokenCacheMs);
  expect((await calls()) - before).toBeLessThan(8);
  await writer.close();
});

test.for(["a token", "a link"])(
  "revoking %s ends it while the file is quiet",
  async (credential) => {
    const { append, revoke, reader } = await begin(1, credential);
    await append(2);
    // The Worker forgets the token either way, but an alarm that is set ahead would wait.
    await skip(-2 * LIMITS.tokenCacheMs);
    await revoke();
    await expect(reader.read()).rejects.toThrow();
  },
);

test("a link gives no byte after its expiry, though no check is due", async () => {
  const { append, writer, reader } = await begin(1, "a link", (15 * MINUTE + 10 * SECOND) / SECOND);
  await append(20, 45 * SECOND);
  await skip(15 * SECOND);
  await writer.write("secret");
  await expect(reader.read()).rejects.toThrow();
});
