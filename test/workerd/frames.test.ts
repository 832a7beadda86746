import { abortAllDurableObjects } from "cloudflare:test";
import { describe, expect, test } from "vitest";
import { toUtf8 } from "../../protocol/model/bytes.ts";
import { HOUR, LIMITS } from "../../protocol/model/limits.ts";
import { encodeFrame } from "../../protocol/wire/frame.ts";
import { bytes, codeOf, MiB, times } from "../support/data.ts";
import { exchange, inWorker, newVolume } from "./support.ts";

const ticket = (seq = 1, lane = "a-lane-for-these-tests") => ({ lane, seq, issuedAt: Date.now() });
const stat = { op: "stat", slot: 0, args: { at: "/", follow: true } };
const append = (at: string, more = {}) => ({
  ...{ op: "write", slot: 0, ticket: ticket() },
  args: { at, create: "missing", position: "append", mode: 0o644, ...more },
});
const frameOf = (...calls) =>
  encodeFrame(calls.map((body, i) => ({ id: i + 1, body, data: toUtf8("x") })));

function rawFrame(json: string, version = 1) {
  const frame = new Uint8Array([version, 0, 0, 0, 0, ...toUtf8(json)]);
  new DataView(frame.buffer).setUint32(1, frame.length - 5);
  return frame;
}

describe("bad input", () => {
  test.each([
    [null, "EINVAL", "Invalid type"],
    [{ ...stat, op: "format" }, "ENOTSUP", '"format"'],
    [{ ...stat, op: "constructor" }, "ENOTSUP", '"constructor"'],
    [{ ...stat, slot: -1 }, "EINVAL", "slot"],
    [{ ...stat, args: { at: ["/"], follow: true } }, "EINVAL", "at"],
    [{ ...stat, args: { at: "/a/../b", follow: true } }, "EINVAL", ".."],
    [{ ...stat, args: { at: "/a\0", follow: true } }, "EINVAL", "NUL"],
    [{ ...stat, args: { at: "/a".repeat(3000), follow: true } }, "ENAMETOOLONG", "4096"],
    [{ ...append("/f"), ticket: undefined }, "EINVAL", "ticket"],
    [append("/f", { position: -1 }), "EINVAL", "position"],
    [append("/f", { position: 0.5 }), "EINVAL", "position"],
    [append("/f", { position: 2 ** 53 - 1 }), "EFBIG", "at most"],
    [append("/f", { upload: { blob: "../x", slot: 0, size: 1 } }), "EINVAL", "blob"],
  ])("%j fails alone", async (call, code, cause) => {
    const { name, fs } = await newVolume();
    const good = { ...append("/good"), ticket: ticket(1, "a-lane-of-its-own") };
    const replies = await exchange(name, frameOf(stat, call, good));
    expect(replies[2]).toMatchObject({
      kind: "error",
      code,
      detail: expect.stringContaining(cause),
    });
    expect([replies[1].kind, replies[3].kind]).toEqual(["ok", "ok"]);
    expect(await fs.readdir("/")).toEqual(["good"]);
  });

  test.each([
    [new Uint8Array(2), "shorter than its header"],
    [rawFrame("[]", 2), "protocol version 2"],
    [rawFrame("[[1,"), "does not parse"],
    [rawFrame("{}"), "not an array"],
    [rawFrame("[]").fill(9, 1, 5), "cut short"],
    [rawFrame("[null]"), "an id is missing"],
  ])("a frame that cannot be read says why (%#)", async (frame, cause) => {
    const { name } = await newVolume();
    const error = { kind: "error", code: "EPROTO", detail: expect.stringContaining(cause) };
    expect(await exchange(name, frame)).toEqual({ 0: error });
  });

  test("calls past a frame's limit are refused, and the others run", async () => {
    const { name } = await newVolume();
    const replies = await exchange(name, frameOf(...times(LIMITS.shardFrameCalls + 1, () => stat)));
    const kinds = Object.values(replies).map((reply) => reply.code ?? reply.kind);
    expect(kinds).toEqual([...times(LIMITS.shardFrameCalls, () => "ok"), "E2BIG"]);
  });

  test("a write can commit no chunk but those of an upload that is still open", async () => {
    const { name, fs, sql } = await newVolume();
    await fs.writeFile("/victim", bytes(MiB));
    const [{ blob }] = await sql("SELECT blob FROM extents");
    const body = append("/thief", { upload: { blob, slot: 0, size: MiB } });
    expect((await exchange(name, encodeFrame([{ id: 1, body }])))[1].kind).toBe("error");
    expect(await fs.readdir("/")).toEqual(["victim"]);
  });
});

describe("exactly once", () => {
  test("a resend gets the first answer, after a crash and a rename too", async () => {
    const { name, fs } = await newVolume();
    await fs.mkdir("/d");
    const frame = frameOf(append("/d/log"));
    const first = await exchange(name, frame);
    await fs.rename("/d", "/e");
    await abortAllDurableObjects();
    expect(await exchange(name, frame)).toEqual(first);
    expect(await fs.readFile("/e/log", "utf8")).toBe("x");
  });

  test("a send that was overtaken, or is older than its receipt, never runs", async () => {
    const { name, fs, pass } = await newVolume();
    const [early, late] = [1, 2].map((seq) => frameOf({ ...append("/log"), ticket: ticket(seq) }));
    await exchange(name, late);
    expect((await exchange(name, early))[1].code).toBe("EALREADY");
    await pass(HOUR);
    expect((await exchange(name, late))[1].kind).toBe("expired");
    expect(await fs.readFile("/log", "utf8")).toBe("x");
  });
});

describe.each([1, 8])("the caller's scope, on %i shards", (shards) => {
  test("confines it to a prefix, through `..`, links and renames", async () => {
    const volume = await newVolume(shards);
    await volume.fs.mkdir("/in/d", { recursive: true });
    await volume.fs.writeFile("/inside-not", "secret");
    await volume.fs.symlink("/inside-not", "/in/link");
    const fs = await inWorker(volume.name, { scope: { prefix: ["in"], access: "write" } });
    await fs.writeFile("/in/d/f", "mine");
    const calls = [
      ...["/inside-not", "/in/../inside-not", "/in/link"].map((path) => fs.readFile(path)),
      ...[fs.readdir("/"), fs.mkdir("/out"), fs.rename("/in/d", "/out")],
      fs.rename("/inside-not", "/in/d/g"),
    ];
    expect(await Promise.all(calls.map(codeOf))).toEqual(calls.map(() => "EACCES"));
  });

  test("can allow reads alone", async () => {
    const volume = await newVolume(shards);
    await volume.fs.writeFile("/f", "x");
    const fs = await inWorker(volume.name, { scope: { prefix: [], access: "read" } });
    const calls = [
      fs.writeFile("/f", ""),
      fs.writeFile("/g", bytes(MiB)),
      fs.mkdir("/d"),
      fs.rm("/f"),
    ];
    expect(await Promise.all(calls.map(codeOf))).toEqual(calls.map(() => "EACCES"));
    expect(await fs.readFile("/f", "utf8")).toBe("x");
  });
});

test("a bare read leaves out the attributes only where the bytes are all that matters", async () => {
  const { name, fs } = await newVolume();
  await fs.writeFile("/small", "hello");
  await fs.writeFile("/large", bytes(MiB));
  await fs.writeFile("/sparse", "hello");
  await fs.truncate("/sparse", 100);
  const read = (at: string, more = {}) => ({ op: "read", slot: 0, args: { at }, ...more });
  const replies = await exchange(
    name,
    frameOf(
      read("/small", { bare: true }),
      read("/small"),
      read("/small", { bare: true, lease: true }),
      read("/large", { bare: true }),
      { ...stat, bare: true },
      read("/sparse", { bare: true }),
    ),
  );
  expect(replies[1].value).toEqual({});
  expect([2, 3, 4, 6].map((id) => replies[id].value.stat.size)).toEqual([5, 5, MiB, 100]);
  expect(replies[5].value.kind).toBe("directory");
});
