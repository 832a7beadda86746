/** Seeded, so a failure repeats. Nothing from outside may throw anything but an `FsError`. */
import { posix } from "node:path";
import { expect, test } from "vitest";
import { serveOnce } from "../../durable-objects/rpc/frames.ts";
import { toUtf8 } from "../../protocol/model/bytes.ts";
import { FsError } from "../../protocol/model/errors.ts";
import { LIMITS } from "../../protocol/model/limits.ts";
import { formatPath, parsePath } from "../../protocol/model/path.ts";
import { WHOLE_VOLUME } from "../../protocol/model/scope.ts";
import { decodeFrame, encodeFrame } from "../../protocol/wire/frame.ts";
import { parseReply } from "../../protocol/wire/replies.ts";
import { bytes, seeded, times } from "../support/data.ts";

const ROUNDS = 20_000;
const ticket = { lane: "0123456789abcdef.0", seq: 1, issuedAt: 0 };
const CALLS = [
  { op: "stat", slot: 1, args: { at: "/a/é", follow: true } },
  { op: "read", slot: 2, args: { at: 7, start: 0, end: 9 } },
  { op: "rename", slot: 3, ticket, args: { at: "/a", to: "/b" } },
  { op: "write", slot: 4, ticket, args: { at: "/f", create: "only", mode: 0, position: 5 } },
];
const ODD_VALUES = [null, true, -1, 0.5, 2 ** 53, 1e308, "", "__proto__", "\ud800", [], {}, [[]]];

function refusalOf(work: () => unknown): FsError | undefined {
  try {
    work();
    return undefined;
  } catch (error) {
    if (error instanceof FsError) return error;
    throw error;
  }
}

const echo = {
  maxFrameCalls: LIMITS.shardFrameCalls,
  answer: (_, call, data) => ({ reply: { kind: "ok", value: call.slot }, data }),
};

async function repliesTo(frame: Uint8Array) {
  const packets = decodeFrame(await serveOnce(echo, { scope: WHOLE_VOLUME }, frame));
  return packets.map(({ id, body, data }) => ({ id, reply: parseReply(body), data }));
}

test("a frame with damaged bytes gets well-formed replies", async () => {
  const { below, pick } = seeded(1);
  const intact = encodeFrame(CALLS.map((body, at) => ({ id: at + 1, body, data: bytes(at * 3) })));
  const kinds = new Set<string>();
  for (let round = 0; round < ROUNDS; round++) {
    const frame = [...intact];
    for (let edits = 1 + below(3); edits > 0; edits--) {
      const inserted = times(below(3), () => pick([below(256), pick(toUtf8('[]{}",:-.e09\\'))]));
      frame.splice(
        below(frame.length),
        pick([inserted.length, inserted.length, below(40)]),
        ...inserted,
      );
    }
    for (const { reply, data } of await repliesTo(Uint8Array.from(frame))) {
      kinds.add(reply.code ?? reply.kind);
      if (data.length > frame.length) throw new Error(`round ${round} read outside its frame`);
    }
  }
  expect([...kinds].sort()).toEqual(["EINVAL", "ENOTSUP", "EPROTO", "ok"]);
});

test("a call with an odd value anywhere does not harm its neighbour", async () => {
  const { pick, chance } = seeded(2);
  const spoil = (value) => {
    if (typeof value !== "object" || chance(0.1)) return pick(ODD_VALUES);
    const key = pick(Object.keys(value));
    return { ...value, [key]: spoil(value[key]) };
  };
  let refused = 0;
  for (let round = 0; round < ROUNDS / 4; round++) {
    const packets = [spoil(pick(CALLS)), CALLS[0]].map((body, at) => ({ id: at + 1, body }));
    const [odd, neighbour] = await repliesTo(encodeFrame(packets));
    if (odd.reply.kind === "error") refused++;
    expect([odd.id, neighbour.id, neighbour.reply]).toEqual([1, 2, { kind: "ok", value: 1 }]);
  }
  expect(refused).toBeGreaterThan(ROUNDS / 8);
});

test("a path is refused exactly when it breaks a rule, and otherwise keeps its meaning", () => {
  const { below, pick, chance } = seeded(3);
  const usual = [
    "/",
    "/",
    "/",
    ".",
    "..",
    "a",
    "é",
    "e\u0301",
    "\u212b",
    "😀",
    " ",
    "\\",
    "\n",
    "%2F",
  ];
  const rare = ["\0", "\ud83d", "\ude00", "x".repeat(254), "é".repeat(127), "/n".repeat(2040)];
  const codes = new Set<string | undefined>();
  for (let round = 0; round < ROUNDS; round++) {
    const text = times(below(12), () => pick(chance(0.03) ? rare : usual)).join("");
    const isValid =
      /^[^\0\p{Surrogate}]+$/u.test(text) &&
      Buffer.byteLength(text) <= 4096 &&
      text.split("/").every((name) => Buffer.byteLength(name) <= 255);
    const refusal = refusalOf(() => parsePath(text));
    codes.add(refusal?.code);
    expect(refusal === undefined, JSON.stringify(text)).toBe(isValid);
    if (refusal) continue;

    const path = parsePath(text);
    const formatted = formatPath(path);
    expect(posix.resolve("/", formatted)).toBe(posix.resolve("/", text));
    expect(path.keys.join("/")).toBe(path.names.join("/").normalize("NFC"));
    if (!refusalOf(() => parsePath(formatted))) expect(parsePath(formatted)).toEqual(path);
  }
  expect(codes).toEqual(new Set([undefined, "ENOENT", "EINVAL", "ENAMETOOLONG"]));
});
