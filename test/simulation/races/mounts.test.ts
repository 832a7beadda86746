import { expect, test, vi } from "vitest";
import { equalBytes, toUtf8 } from "../../../protocol/model/bytes.ts";
import { MINUTE, MiB, SECOND } from "../../../protocol/model/limits.ts";
import { bytes, codeOf } from "../../support/data.ts";
import { SourceBucket } from "../platform/source-bucket.ts";
import { newStage } from "./stage.ts";

async function mounted(settings = {}) {
  const stage = await newStage();
  const { deployment } = stage;
  const [a, b] = ["A", "B"].map((name) => new SourceBucket(deployment.network, name));
  Object.assign(deployment.env, { A: a, B: b });
  a.store("f", toUtf8("old"));
  const ask = (method: string, body?: object, query = "") =>
    deployment.asAdmin(async ({ request }) => {
      const route = `/v1/volumes/${deployment.volume}/mounts/m${query}`;
      const response = await request(method, route, { body: JSON.stringify(body) });
      return { status: response.status, ...JSON.parse((await response.text()) || "{}") };
    });
  const sources = ["A", "B"].map((binding) => ({ type: "r2", binding }));
  await ask("PUT", { sources, ...settings });
  return {
    ...{ ...stage, a, b, ask },
    text: (path: string) => stage.run((fs) => fs.readFile(path, "utf8")),
    async unmountAndEnd() {
      expect(await ask("DELETE")).toEqual({ status: 204 });
      await stage.clearAndEnd();
    },
  };
}

const textsOf = ({ objects }: SourceBucket) =>
  [...objects.values()].map(({ bytes }) => new TextDecoder().decode(bytes));

test.each(["<- A part", "-> A complete", "<- A complete"])(
  "a crash at '%s' repeats safely, and leaves no upload",
  async (step) => {
    const { run, intercept, host, pass, a, ask, unmountAndEnd } = await mounted();
    const data = bytes(8 * MiB + 1);
    await run((fs) => fs.writeFile("/m/f", data));
    await intercept(new RegExp(step));
    host("mount/0").crash();
    await pass(5 * MINUTE);
    expect(await ask("GET")).toMatchObject({ dirty: 0, conflicts: [] });
    expect(equalBytes(a.objects.get("f").bytes, data)).toBe(true);
    expect(a.uploads.size).toBe(0);
    await unmountAndEnd();
  },
);

test("an outsider who comes between the look and the put keeps their version", async () => {
  const { run, intercept, pass, a, text, unmountAndEnd } = await mounted();
  await run((fs) => fs.writeFile("/m/f", "ours"));
  const put = await intercept(/-> A put/);
  a.store("f", toUtf8("theirs"));
  put.deliver();
  await pass(MINUTE);
  expect(textsOf(a)).toEqual(["theirs", "ours"]);
  expect(await text("/m/f")).toBe("theirs");
  await unmountAndEnd();
});

test("a delete that lands after its caller has crashed takes no newer version", async () => {
  const { run, intercept, host, pass, a, unmountAndEnd } = await mounted();
  await run((fs) => fs.unlink("/m/f"));
  const late = await intercept(/-> A delete/);
  host("mount/0").crash();
  await run((fs) => fs.writeFile("/m/f", "new"));
  await pass(20 * SECOND);
  late.deliver();
  await pass(MINUTE);
  expect(textsOf(a)).toEqual(["new"]);
  await unmountAndEnd();
});

test("a refresh during a lookup does not make the file seem missing", async () => {
  const { deployment, connect, intercept, ask, unmountAndEnd } = await mounted();
  const { fs, process } = await connect();
  const read = deployment.start(process, () => fs.readFile("/m/f", "utf8"));
  const answer = await intercept(/<- A head/);
  await ask("POST", { action: "refresh" });
  answer.deliver();
  expect(await deployment.finish(read)).toBe("old");
  await unmountAndEnd();
});

test("a drain takes a file that was on its way to that source", async () => {
  const { run, intercept, pass, a, b, ask, unmountAndEnd } = await mounted();
  await run((fs) => fs.writeFile("/m/f", "new"));
  const put = await intercept(/-> A put/);
  await ask("POST", { action: "drain", source: "A" });
  put.deliver();
  await pass(MINUTE);
  expect([textsOf(a), textsOf(b)]).toEqual([[], ["new"]]);
  await unmountAndEnd();
});

test("a drain does not report a copy as hidden that a write-back has yet to delete", async () => {
  const { run, pass, a, b, ask, unmountAndEnd } = await mounted();
  b.store("g", toUtf8("old"));
  await run((fs) => fs.writeFile("/m/g", "new"));
  const removal = vi.spyOn(b, "delete").mockRejectedValue(new Error("Network connection lost."));
  await ask("POST", { action: "drain", source: "B" });
  await pass(MINUTE);
  expect(removal).toHaveBeenCalledWith("g");
  // A second drain goes through the files again, while both versions exist.
  await ask("POST", { action: "drain", source: "B" });
  await pass(MINUTE);
  expect([textsOf(a), textsOf(b)]).toEqual([["old", "new"], ["old"]]);
  removal.mockRestore();
  await pass(10 * MINUTE);
  expect(await ask("GET")).toMatchObject({ status: 200, conflicts: [], failures: [] });
  expect([textsOf(a), textsOf(b)]).toEqual([["old", "new"], []]);
  await unmountAndEnd();
});

test("a drain reports a copy that another source hides, and leaves it", async () => {
  const { pass, b, ask, unmountAndEnd } = await mounted();
  b.store("f", toUtf8("hidden"));
  await ask("POST", { action: "drain", source: "B" });
  await pass(MINUTE);
  const report = { path: "/m/f", error: expect.stringContaining('it stays in "B"') };
  expect(await ask("GET")).toMatchObject({ conflicts: [report] });
  expect(textsOf(b)).toEqual(["hidden"]);
  await unmountAndEnd();
});

test("while a source is down, a change waits, and neither a sync nor an unmount passes", async () => {
  const { run, pass, a, ask, text, unmountAndEnd } = await mounted();
  await run((fs) => fs.writeFile("/m/f", "new"));
  a.isDown = true;
  expect(await ask("POST", { action: "sync" })).toMatchObject({ status: 502 });
  expect(await ask("DELETE")).toMatchObject({ status: 502 });
  const { failures } = await ask("GET");
  expect(failures).toEqual([{ path: "/m/f", error: expect.stringMatching(/"A" failed/) }]);
  await run((fs) => fs.appendFile("/m/f", "er"));
  expect(await text("/m/f")).toBe("newer");
  expect(await run((fs) => codeOf(fs.readdir("/m")))).toBe("EIO");

  a.isDown = false;
  await pass(10 * MINUTE);
  expect(textsOf(a)).toEqual(["newer"]);
  await unmountAndEnd();
});

test("with two copies, a file is found and read while the first source is down", async () => {
  const { pass, a, host, text, unmountAndEnd } = await mounted({ copies: 2 });
  await pass(60 * MINUTE);
  a.isDown = true;
  host("mount/0").hibernate();
  expect(await text("/m/f")).toBe("old");
  await unmountAndEnd();
});

test("a forced unmount aborts the upload that is under way", async () => {
  const { run, intercept, a, ask, clearAndEnd } = await mounted();
  await run((fs) => fs.writeFile("/m/f", bytes(8 * MiB + 1)));
  const reply = await intercept(/<- A part/);
  expect(await ask("DELETE", undefined, "?force")).toEqual({ status: 204 });
  reply.deliver();
  await clearAndEnd();
  expect([textsOf(a), a.uploads.size]).toEqual([["old"], 0]);
});

test("a sync waits for a write that came after the write-back under way had begun", async () => {
  const { deployment, run, intercept, pass, a, ask, unmountAndEnd } = await mounted();
  await run((fs) => fs.writeFile("/m/f", "first"));
  const reply = await intercept(/<- A put/);
  await run((fs) => fs.writeFile("/m/f", "second"));
  deployment.world.after(SECOND, undefined, () => reply.deliver());
  expect(await ask("POST", { action: "sync" })).toMatchObject({ status: 200, dirty: 0 });
  expect(textsOf(a)).toEqual(["second"]);
  await pass(MINUTE);
  await unmountAndEnd();
});

test("a new file gives way to an outsider's that a listing has seen, within one sync", async () => {
  const { run, a, ask, text, unmountAndEnd } = await mounted({ writeBackSeconds: 3600 });
  await run((fs) => fs.writeFile("/m/new", "ours"));
  a.store("new", toUtf8("theirs"));
  await run((fs) => fs.readdir("/m"));
  const synced = await ask("POST", { action: "sync" });
  expect(synced).toMatchObject({ status: 200, dirty: 0, conflicts: [{ path: "/m/new" }] });
  expect(textsOf(a)).toEqual(["old", "theirs", "ours"]);
  expect(await text("/m/new")).toBe("theirs");
  await unmountAndEnd();
});

test.each(["delete", "put"])("a file renamed back after an unanswered %s is kept", async (step) => {
  const { run, intercept, host, pass, a, unmountAndEnd } = await mounted();
  await run((fs) => fs.rename("/m/f", "/m/g"));
  if (step === "put") await run((fs) => fs.writeFile("/m/f", "other"));
  await intercept(new RegExp(`<- A ${step} f`));
  host("mount/0").crash();
  await run((fs) => fs.rename("/m/g", "/m/f"));
  await pass(5 * MINUTE);
  expect(textsOf(a)).toEqual(["old"]);
  await unmountAndEnd();
});

test("a renamed file keeps its old key until it has its new one", async () => {
  const { run, pass, a, b, ask, unmountAndEnd } = await mounted({ summarySeconds: 0 });
  b.store("d/", new Uint8Array());
  await run((fs) => fs.rename("/m/f", "/m/d/g"));
  b.isDown = true;
  expect(await ask("POST", { action: "sync" })).toMatchObject({ status: 502 });
  expect(textsOf(a)).toEqual(["old"]);
  b.isDown = false;
  await pass(10 * MINUTE);
  expect([textsOf(a), textsOf(b)]).toEqual([[], ["", "old"]]);
  await unmountAndEnd();
});

test("a removed directory fails along with its files, and does not poll for them", async () => {
  const { run, pass, a, ask, unmountAndEnd } = await mounted({ summarySeconds: 0 });
  a.store("d/x", toUtf8("X"));
  await run((fs) => fs.rm("/m/d", { recursive: true }));
  a.isDown = true;
  expect(await ask("POST", { action: "sync" })).toMatchObject({ status: 502 });
  a.isDown = false;
  await pass(10 * MINUTE);
  await unmountAndEnd();
  expect(textsOf(a)).toEqual(["old"]);
});

test("a move does not trust a copy that it has not seen lately", async () => {
  const { run, a, b, ask, unmountAndEnd } = await mounted();
  b.store("f", toUtf8("old"));
  await run((fs) => fs.readdir("/m"));
  b.objects.delete("f");
  await ask("POST", { action: "migrate", path: "/m/f", source: "B" });
  expect([textsOf(a), textsOf(b)]).toEqual([[], ["old"]]);
  await unmountAndEnd();
});

test("an append to a file that changed while it waited to move does not spin", async () => {
  const { deployment, connect, run, pass, a, b, ask, unmountAndEnd } = await mounted();
  await run((fs) => fs.readdir("/m"));
  b.isDown = true;
  await ask("POST", { action: "migrate", path: "/m/f", source: "B" });
  a.store("f", toUtf8("theirs"));
  await ask("POST", { action: "refresh" });
  await run((fs) => codeOf(fs.readdir("/m")));
  const { fs, process } = await connect();
  const append = deployment.start(process, () => fs.appendFile("/m/f", "!"));
  await pass(SECOND);
  b.isDown = false;
  await deployment.finish(append);
  await unmountAndEnd();
  expect([...textsOf(a), ...textsOf(b)]).toEqual(["theirs!"]);
});

test.each([
  ["delete", (fs) => fs.unlink("/m/f"), []],
  ["write", (fs) => fs.writeFile("/m/f", "new"), ["new"]],
])("a %s reaches the copy in a source that was down", async (_, change, texts) => {
  const { run, pass, a, b, ask, unmountAndEnd } = await mounted({ copies: 2 });
  expect(await ask("DELETE")).toEqual({ status: 204 });
  b.store("f", toUtf8("old"));
  a.isDown = true;
  const sources = ["A", "B"].map((binding) => ({ type: "r2", binding }));
  await ask("PUT", { sources, copies: 2 });
  await run(change);
  a.isDown = false;
  await pass(10 * MINUTE);
  expect([textsOf(a), textsOf(b)]).toEqual([texts, texts]);
  await unmountAndEnd();
});

test("sources that share keys are refused, since a move would delete its own copy", async () => {
  const { ask } = await mounted();
  for (const prefix of ["", "below"]) {
    const sources = [
      { type: "r2", binding: "A" },
      { type: "r2", binding: "A", name: "again", prefix },
    ];
    expect(await ask("PUT", { sources })).toMatchObject({ status: 400 });
    expect(await ask("PUT", { sources, readOnly: true })).toMatchObject({ status: 200 });
  }
});

test("a file can take the name of the directory that it was in", async () => {
  const { run, a, unmountAndEnd } = await mounted({ summarySeconds: 0 });
  a.store("d/x", toUtf8("X"));
  await run((fs) => fs.rename("/m/d/x", "/m/x"));
  await run((fs) => fs.rmdir("/m/d"));
  await run((fs) => fs.rename("/m/x", "/m/d"));
  await unmountAndEnd();
  expect([...a.objects.keys()]).toEqual(["f", "d"]);
});

test("a live file outlasts a split, and is written back as soon as it is closed", async () => {
  const { run, pass, splitWithin, a, unmountAndEnd } = await mounted();
  const writer = await run(async (fs) => fs.writeStream("/m/f", { live: true }).getWriter());
  await run(() => writer.write("one"));
  await splitWithin(0, 5 * MINUTE);
  expect(textsOf(a)).toEqual(["old"]);
  await run(() => writer.write(" two").then(() => writer.close()));
  await pass(5 * SECOND);
  expect(textsOf(a)).toEqual(["one two"]);
  await unmountAndEnd();
});
