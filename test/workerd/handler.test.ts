import { env } from "cloudflare:workers";
import { expect, onTestFinished, test, vi } from "vitest";
import { createHandler, openAdmin, openVolume } from "../../src/worker.ts";

const ask = (basePath, path: string) =>
  createHandler({ basePath }).fetch(new Request(`https://host.test${path}`), env);

test.each([
  [undefined, ""],
  ["", ""],
  ["/", ""],
  ["files", "/files"],
  ["/files/", "/files"],
  ["a/b/c/", "/a/b/c"],
  ["/v1", "/v1"],
  ["/my files", "/my%20files"],
  ["/my%20files", "/my%20files"],
  ["/~ann", "/%7eann"],
  ["/@ann", "/@ann"],
])("the base path %j serves %j", async (basePath, path) => {
  expect((await ask(basePath, `${path}/healthz`)).status).toBe(200);
  expect((await ask(basePath, `${path}/v1/whoami`)).status).toBe(401);
});

test.each([
  ["https://host.test/files", /not a URL/],
  ["//host.test/files", /not a URL/],
  ["/files?a", /query/],
  ["/files/*", /fixed path/],
  ["/:tenant/files", /fixed path/],
  ["/a//b", /empty name/],
  ["/a/../b", /'\.\.'/],
  ["/a/%2e", /'\.'/],
  ["/100%", /%25/],
  ["/files\n", /space/],
  ["\\files", /backslash/],
  ["/a%2Fb", /encoded slash/],
  ["x".repeat(1025), /1024/],
  [null, /a string/],
])("the base path %j is refused", (basePath, complaint) => {
  expect(() => createHandler({ basePath })).toThrow(complaint);
  expect(() => createHandler({ basePath })).toThrow("options.basePath");
});

test("a bare path is refused, and a misspelt option is named", () => {
  expect(() => createHandler("/files")).toThrow(/"options".*an object/);
  const warn = vi.spyOn(console, "warn").mockImplementation(() => {});
  onTestFinished(() => warn.mockRestore());
  createHandler({ basepath: "/files" });
  expect(warn.mock.calls).toEqual([[expect.stringContaining('"basepath"')]]);
});

test.each([
  "/",
  "/healthz",
  "/v1/whoami",
  "/a",
  "/a/filesx/healthz",
  "/a/Files/",
  "/a%2Ffiles/",
  "/a/%",
])("%s is outside /a/files", async (path) => {
  const response = await ask("/a/files", path);
  expect([response.status, await response.text()]).toEqual([
    404,
    expect.stringContaining("/a/files/"),
  ]);
});

test("a link outlasts a move to another base path", async () => {
  await (await openVolume(env)).writeFile("/moved.txt", "text");
  const { url } = await openAdmin(env, { url: "https://host.test/old" }).createLink("/moved.txt");
  const path = url.replace("https://host.test/old", "/new/place");
  expect(await (await ask("/new/place", path)).text()).toBe("text");
});
