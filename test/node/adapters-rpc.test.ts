import { build } from "esbuild";
import { convertV4MiniflareOptions, Miniflare } from "miniflare";
import { beforeAll, describe, expect, test } from "vitest";
import { unstable_getMiniflareWorkerOptions } from "wrangler";
import { ROOT } from "../../scripts/project.ts";

let url: URL;

// just-bash needs `nodejs_compat`, which the other tests' server does without.
beforeAll(async () => {
  const { outputFiles } = await build({
    absWorkingDir: ROOT,
    entryPoints: ["test/support/adapters-worker.ts"],
    ...{ bundle: true, format: "esm", external: ["cloudflare:*", "node:*"], write: false },
  });
  const { compatibilityDate, compatibilityFlags, durableObjects, r2Buckets } =
    unstable_getMiniflareWorkerOptions(`${ROOT}/wrangler.toml`).workerOptions;
  const worker = new Miniflare(
    convertV4MiniflareOptions({
      ...{ compatibilityDate, r2Buckets, host: "127.0.0.1", cf: false },
      compatibilityFlags: [...compatibilityFlags, "nodejs_compat"],
      durableObjects: { ...durableObjects, AGENT: { className: "Agent", useSQLite: true } },
      modules: [{ type: "ESModule", path: "worker.js", contents: outputFiles[0].text }],
    }),
  );
  url = await worker.ready;
  return () => worker.dispose();
});

describe.each(["stub", "fromRpc"])("in a Worker, on a filesystem from an object, by %s", (form) => {
  const ask = async (what: object) =>
    (await fetch(url, { method: "POST", body: JSON.stringify({ form, ...what }) })).json();

  test("a shell works", async () => {
    const script = "echo 1 > a/b; ln -s d l; cp -r d e; rm e/f; rmdir e; find . -type f; which ls";
    expect(await ask({ use: "shell", script })).toBe("./a/b\n./d/f\n/usr/bin/ls\n");
  });

  test("a shell that only reads has a /tmp", async () => {
    const script = "cp -r d /tmp; cat /tmp/d/f; rm d/f 2> /dev/null; echo $?; ls";
    expect(await ask({ use: "shell", script, readOnly: true })).toBe("71\nd\n");
  });

  test("a storage works", async () => {
    expect(await ask({ use: "storage" })).toEqual({
      event: ["update", "a:b"],
      keys: ["a:b", "d:f"],
      items: [7, null],
      meta: [1, true],
    });
  });
});
