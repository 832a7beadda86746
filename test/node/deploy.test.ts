/** The decisions of `npm run deploy`. The interop suite has a dry run with the real wrangler. */
import { existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { beforeEach, expect, onTestFinished, test, vi } from "vitest";
import { provideBucket } from "../../scripts/deploy/bucket.ts";
import { readOptions } from "../../scripts/deploy/options.ts";
import { provideSecret, usableSecret } from "../../scripts/deploy/secret.ts";
import { readTarget, type Target } from "../../scripts/deploy/target.ts";

const answer = (stdout = "") => ({ ok: true, stdout, stderr: "" });
const failure = (stderr: string) => ({ ok: false, stdout: "", stderr });

/** A wrangler that gives these outcomes in turn. */
const standIn = (...outcomes) => vi.fn(() => outcomes.shift());

let directory: string;
let target: Target;
beforeEach(() => {
  directory = mkdtempSync(join(tmpdir(), "durafs-deploy-"));
  target = { worker: "w", bucket: "b", jurisdiction: "eu", secretFile: join(directory, "secret") };
  return () => rmSync(directory, { recursive: true });
});

test("a missing bucket is looked for and created in its jurisdiction", () => {
  const wrangler = standIn(failure("No such bucket. [code: 10006]"), answer());
  expect(provideBucket(wrangler, target)).toBe('Created the bucket "b".');
  for (const [args] of wrangler.mock.calls) expect(args).toContain("--jurisdiction=eu");
});

test.each(["Authentication error [code: 10000]", "fetch failed", "", "bucket 10006"])(
  "the failure %j is taken for neither a missing bucket nor a missing secret",
  (stderr) => {
    const wrangler = standIn(failure(stderr), failure(stderr));
    expect(() => provideBucket(wrangler, target)).toThrow(/nothing was changed/);
    expect(() => provideSecret(wrangler, target)).toThrow(/left alone/);
    expect(wrangler).toHaveBeenCalledTimes(2);
  },
);

test.each(["", "{}", "null", '["DURAFS_SECRET"]', "a notice\n[]"])(
  "the listing %j is not taken for an empty one",
  (stdout) => {
    expect(() => provideSecret(standIn(answer(stdout)), target)).toThrow(/unreadable/);
  },
);

test("a secret that exists is kept, even if another is given", () => {
  const wrangler = standIn(answer('[{ "name": "DURAFS_SECRET" }]'));
  expect(provideSecret(wrangler, target, "another")).toMatch(/^Kept .* ignored/);
  expect(wrangler).toHaveBeenCalledTimes(1);
});

test("a given secret goes by standard input, and into no file", () => {
  const wrangler = standIn(answer('[{ "name": "OTHER" }]'), answer());
  provideSecret(wrangler, target, "given");
  expect(wrangler).toHaveBeenLastCalledWith(["secret", "put", "DURAFS_SECRET"], { input: "given" });
  expect(existsSync(target.secretFile)).toBe(false);
});

test("a generated secret outlives a failed send, and is sent again", () => {
  const wrangler = standIn(answer("[]"), failure("timed out"), answer("[]"), answer());
  expect(() => provideSecret(wrangler, target)).toThrow(/timed out/);
  const input = readFileSync(target.secretFile, "utf8").trim();
  provideSecret(wrangler, target);
  expect([1, 3].map((call) => wrangler.mock.calls[call][1])).toEqual([{ input }, { input }]);
});

test("a secret that the Worker would refuse is not sent", () => {
  expect(() => usableSecret("naïve", "the environment")).toThrow(/printable ASCII/);
  writeFileSync(target.secretFile, "\n");
  expect(() => provideSecret(standIn(answer("[]")), target)).toThrow(/is empty/);
});

test("the target is that of the chosen environment", () => {
  const config = join(directory, "wrangler.json");
  const r2_buckets = [{ binding: "DURAFS_BUCKET", bucket_name: "trial" }];
  const env = { trial: { r2_buckets }, plain: { r2_buckets, vars: { DURAFS_SECRET: "x" } } };
  writeFileSync(config, JSON.stringify({ name: "files", env }));
  const read = (...args: string[]) => readTarget(readOptions(["--config", config, ...args]));
  expect(read("--env", "trial")).toMatchObject({ worker: "files-trial", bucket: "trial" });
  expect(() => read()).toThrow(/names no bucket/);
  expect(() => read("--env", "plain")).toThrow(/plain text/);
  expect(() => read("--dryrun")).toThrow(/Unknown option '--dryrun'/);
});

test("a --dry-run that npm took for its own still counts", () => {
  onTestFinished(() => void vi.unstubAllEnvs());
  expect(readOptions([]).isDryRun).toBe(false);
  vi.stubEnv("npm_config_dry_run", "true");
  expect(readOptions([]).isDryRun).toBe(true);
});
