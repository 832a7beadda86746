import { expect, onTestFinished, test, vi } from "vitest";
import { bytes, expectBytes, UPLOADED } from "../../support/data.ts";
import { useServer } from "../../support/use-server.ts";

const server = useServer();

test.for(["http", "websocket"])("a token alone finds its volume, over %s", async (transport) => {
  for (const volume of ["default", await server.createVolume(8)]) {
    await using root = server.connect({ volume });
    const { token } = await server.createToken(volume, { prefix: `/${transport}` });
    await using fs = server.connect({ token, transport });
    await fs.mkdir(`/${transport}/a`, { recursive: true });
    const watcher = fs.watch(`/${transport}/a`);
    await fs.writeFile(`/${transport}/a/big`, bytes(UPLOADED));
    expect((await watcher.next()).value.filename).toBe("big");
    expectBytes(await fs.readFile(`/${transport}/a/big`), bytes(UPLOADED));
    expectBytes(await root.readFile(`/${transport}/a/big`), bytes(UPLOADED));
  }
});

test("EACCES says what the token does reach", async () => {
  const volume = await server.createVolume();
  const { token } = await server.createToken(volume, { prefix: "/users/ann" });
  await using own = server.connect({ token });
  await expect(own.readdir("/")).rejects.toThrow(/^EACCES.*reach only "\/users\/ann"/);
  await using other = server.connect({ token, volume: "default" });
  await expect(other.readdir("/")).rejects.toThrow(`reach only "/users/ann" in "${volume}"`);
});

test("the name for a token's own volume is for the SDK's routes alone", async () => {
  expect((await server.request("DELETE", "/v1/volumes/-")).status).toBe(400);
  expect(() => server.connect({ volume: "-" })).toThrow("a volume's name");
});

test("an unknown option is named in one warning, and does no harm", async () => {
  const warn = vi.spyOn(console, "warn").mockImplementation(() => {});
  onTestFinished(() => warn.mockRestore());
  server.connect({ cache: "none", snapshots: undefined });
  expect(warn).not.toHaveBeenCalled();
  server.connect({ volumeName: "photos" });
  await using fs = server.connect({ volumeName: "photos" });
  expect(warn.mock.calls).toEqual([[expect.stringMatching(/connect.*"volumeName".*volume, /)]]);
  expect((await fs.stat("/")).isDirectory()).toBe(true);
});
