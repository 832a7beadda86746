import { expect, test } from "vitest";
import { Sources } from "../../../durable-objects/mount/sources/sources.ts";
import { systemRuntime } from "../../../protocol/model/runtime.ts";
import { S3Server } from "../../support/s3-server.ts";
import { refusal } from "../../support/s3-service.ts";
import { S3_SECRET } from "./support.ts";

const PASSING = { isTransient: true, isSettled: true };
const IN_DOUBT = { isTransient: true, isSettled: false };
const FINAL = { isTransient: false, isSettled: true };

test.each([
  [refusal(503, "SlowDown"), PASSING],
  [refusal(429, "TooManyRequests", { "Retry-After": "3" }), { ...PASSING, retryAfterMs: 3000 }],
  [refusal(500, "InternalError"), PASSING],
  [refusal(400, "RequestTimeout"), PASSING],
  [refusal(409, "ConditionalRequestConflict"), PASSING],
  [{ status: 408 }, PASSING],
  [{ status: 502 }, IN_DOUBT],
  [{ status: 504 }, IN_DOUBT],
  ["drop", IN_DOUBT],
  [refusal(403, "AccessDenied"), FINAL],
])("a delete that gets %j is sent once, and fails as %j", async (reply, diagnosis) => {
  const s3 = await S3Server.start();
  s3.intercept = () => reply;
  const sources = new Sources(S3_SECRET, systemRuntime, [{ ...s3.settings, prefix: "" }]);
  const failure = { code: "EIO", ...diagnosis };
  await expect(sources.call("s3", "delete", "f", "etag")).rejects.toMatchObject(failure);
  expect([s3.requests.length, sources.externalRequests]).toEqual([1, 1]);
});

test.each([
  ["Reduce your rate. (10058)", PASSING],
  ["An internal error. (10001)", IN_DOUBT],
  ["Unavailable. (10043)", IN_DOUBT],
  ["Network connection lost.", IN_DOUBT],
  ["Access denied. (10003)", FINAL],
])("a binding that says %j fails as %j", async (message, diagnosis) => {
  class Bucket {
    createMultipartUpload() {}
    delete = () => Promise.reject(new Error(message));
  }
  const settings = { name: "r2", type: "r2", binding: "FILES", prefix: "" };
  const sources = new Sources({ FILES: new Bucket() }, systemRuntime, [settings]);
  await expect(sources.call("r2", "delete", "f", "etag")).rejects.toMatchObject(diagnosis);
  expect(sources.externalRequests).toBe(0);
});
