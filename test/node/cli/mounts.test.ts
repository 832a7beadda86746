import { once } from "node:events";
import { createServer } from "node:http";
import { expect, onTestFinished, test } from "vitest";
import { settingsOf } from "../../../client-sdk/cli/mount-settings.ts";
import { connectAdmin } from "../../../client-sdk/node.ts";
import { S3Server } from "../../support/s3-server.ts";
import { refusal } from "../../support/s3-service.ts";
import { useServer } from "../../support/use-server.ts";
import { newSource, S3_SECRET, throughBinding } from "../mounts/support.ts";
import { newUser } from "./support.ts";

const server = useServer({ buckets: ["FILES"], vars: S3_SECRET });

test("a union is mounted, synced, rearranged and unmounted", async () => {
  const { fs, ok, json } = await newUser(server);
  const [a, b] = [await newSource(server, "a", {}), await newSource(server, "b", {})];
  const sources = `r2:FILES/${a.settings.prefix},name=a s3:files/${b.settings.prefix},name=b`;
  const s3 = `--endpoint ${server.s3Endpoint} --region auto --credentials S3_LOGIN`;
  await ok(`mount 50%#? ${sources} ${s3} --write-back 1h`);
  await fs.writeFile("/50%#?/f\x1b", "text");
  expect(await ok("mounts status")).toEqual([
    "/50%#?: 1 dirty, 0 failing, 0 conflicts",
    "  source  a",
    "  source  b",
    "  dirty   /50%#?/f\\u001b",
  ]);
  expect(await json("mounts sync 50%#?")).toMatchObject({ dirty: 0 });
  await ok("mounts migrate 50%#? 50%#?/f\x1b b");
  expect([await a.contents(), await b.contents()]).toEqual([{}, { "f\x1b": "text" }]);
  await b.put("late", "!");
  await ok("mounts drain 50%#? b");
  await expect.poll(() => b.keys(), { timeout: 30_000 }).toEqual([]);
  await fs.writeFile("/50%#?/last", "word");
  await ok("unmount 50%#?");
  expect(await a.contents()).toEqual({ "f\x1b": "text", late: "!", last: "word" });
});

test("the status tells of conflicts, failures and a source that is down", async () => {
  const { fs, ok, fails } = await newUser(server);
  const source = await newSource(server, "files", throughBinding());
  const mount = (settings) =>
    ok("mount /m --settings - --write-back 1h", JSON.stringify({ sources: [settings] }));
  await mount(source.settings);
  await fs.writeFile("/m/f", "ours");
  await source.put("f", "theirs");
  await ok("mounts sync /m");
  expect(await ok("mounts status /m")).toContainEqual(
    expect.stringMatching(/^ {2}conflict +\/m\/f /),
  );

  const s3 = await S3Server.start("files");
  await mount(s3.settings);
  await fs.writeFile("/m/g", "stuck");
  s3.intercept = () => refusal(403, "AccessDenied");
  await fails("unmount /m", 1, /EIO.*could not be written back/);
  const status = (await ok("mounts status /m")).join("\n");
  expect(status).toMatch(/source +files +down: it answered 4/);
  expect(status).toMatch(/failing +\/m\/g +source "files" failed/);
  await ok("unmount /m --force");
});

test("a source's own settings come before the options", async () => {
  const sources = ["s3:one/a b,region=auto,read-only", "r2:TWO"];
  const options = { endpoint: server.s3Endpoint, region: "x", cache: 0, copies: 2 };
  expect(await settingsOf(sources, options)).toMatchObject({
    sources: [
      { bucket: "one", prefix: "a b/", region: "auto", readOnly: true },
      { binding: "TWO", prefix: "", readOnly: false },
    ],
    cacheSeconds: 0,
    copies: 2,
  });
});

test.each([
  [[], {}, /either/],
  [["r2:A"], { settings: "-" }, /either/],
  [["A"], {}, /a source is/],
  [["s3:a"], {}, /needs an --endpoint/],
  [["r2:A,readonly"], {}, /name= or read-only/],
  [["r2:A"], { region: "auto" }, /starts s3:/],
  [["r2:A"], { copies: 2 }, /more copies/],
])("%j with %j is refused", (sources, options, complaint) =>
  expect(settingsOf(sources, options)).rejects.toThrow(complaint),
);

test("work is asked for until it is through, and at no other route", async () => {
  const asked = [];
  const stub = createServer(({ url }, response) => {
    response.writeHead(asked.push(url) < 3 ? 202 : 204).end();
  }).listen(0, "127.0.0.1");
  await once(stub, "listening");
  onTestFinished(() => void stub.close());
  const api = connectAdmin({
    volume: "v",
    url: `http://127.0.0.1:${stub.address().port}`,
    token: "t",
  });
  await api.unmount("/./m");
  for (const path of ["/..", "/"])
    await expect(api.unmount(path, { force: true })).rejects.toThrow(/EINVAL/);
  expect(asked).toEqual(Array(3).fill("/v1/volumes/v/mounts/m?force=false"));
});
