import { appendFileSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { unstable_readConfig } from "wrangler";
import { deployWorker } from "../../scripts/deploy/worker.ts";
import { ROOT } from "../../scripts/project.ts";

const read = (config: string, env?: string) =>
  unstable_readConfig({ config, env }, { hideWarnings: true });

test.each([".", "examples/service-binding"])(
  "the config in %s raises the limits, keeps errors but no URLs, and hears of a client that leaves",
  (directory) => {
    const { limits, observability, compatibility_date } = read(
      join(ROOT, directory, "wrangler.toml"),
    );
    expect(limits.cpu_ms).toBeGreaterThan(30_000);
    expect(limits.subrequests).toBeGreaterThan(10_000);
    expect(observability).toMatchObject({ enabled: true, logs: { invocation_logs: false } });
    // From then on `enable_request_signal` is the default, and naming it gets a warning.
    expect(compatibility_date >= "2026-11-17").toBe(true);
  },
);

/** Deploys to a stand-in that refuses a config with the code that `refusalOf` gives. */
function deployTo(refusalOf: (config) => number | undefined, env?: string) {
  const directory = mkdtempSync(join(tmpdir(), "durafs-deploy-"));
  onTestFinished(() => rmSync(directory, { recursive: true }));
  const config = join(directory, "wrangler.toml");
  const lines = ['name = "w"', 'main = "w.js"', "limits.cpu_ms = 9", "env.trial.limits.cpu_ms = 8"];
  writeFileSync(config, lines.join("\n"));
  const sent = [];
  const standIn = (options) => (_, how) => {
    sent.push(read(options.config, options.env));
    const code = refusalOf(sent.at(-1));
    const line = JSON.stringify(code ? { type: "command-failed", code } : { type: "deploy" });
    appendFileSync(
      how.variables.WRANGLER_OUTPUT_FILE_PATH,
      `{"type":"wrangler-session"}\n${line}\n`,
    );
    return { ok: !code, stdout: "", stderr: "" };
  };
  return { sent, directory, run: () => deployWorker({ config, env }, { worker: "w" }, standIn) };
}

test.each([undefined, "trial"])("the Free plan gets the environment %s without limits", (env) => {
  const { sent, directory, run } = deployTo(({ limits }) => limits && 100328, env);
  expect(run()).toMatch(/^Deployed .* without its \[limits\]/);
  expect(sent.map(({ limits }) => Boolean(limits))).toEqual([true, false]);
  expect([sent[1].name, sent[1].main]).toEqual([sent[0].name, sent[0].main]);
  expect(readdirSync(directory)).toEqual(["wrangler.toml"]);
});

test("the limits are not dropped for another failure", () => {
  const { sent, run } = deployTo(() => 10000);
  expect(run).toThrow("could not deploy the Worker");
  expect(sent).toHaveLength(1);
});
