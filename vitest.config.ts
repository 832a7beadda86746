import { cloudflareTest } from "@cloudflare/vitest-plugin";
import { defineConfig } from "vitest/config";
import { SECRET } from "./test/support/admin.ts";

const SHIM = `${import.meta.dirname}/test/simulation/platform/cloudflare-workers.ts`;
// Only to catch a hang. No test measures time.
const timeouts = { testTimeout: 120_000, hookTimeout: 60_000 };

export default defineConfig({
  test: {
    // One more than CI's cores, since several files mostly wait for leases and restarts.
    maxWorkers: 3,
    // For the many processes that tests start.
    env: { NODE_COMPILE_CACHE: `${import.meta.dirname}/node_modules/.cache/node` },
    projects: [
      // In Node: pure logic, and the SDK against a server on Miniflare.
      { test: { name: "node", include: ["test/node/**/*.test.ts"], ...timeouts } },
      // The real code on a simulated platform.
      {
        resolve: { alias: { "cloudflare:workers": SHIM } },
        test: { name: "simulation", include: ["test/simulation/**/*.test.ts"], ...timeouts },
      },
      // Inside workerd, where a test can reach into the objects and the bucket.
      {
        plugins: [
          cloudflareTest({
            wrangler: { configPath: "./wrangler.toml" },
            miniflare: { bindings: { DURAFS_SECRET: SECRET } },
          }),
        ],
        test: { name: "workerd", include: ["test/workerd/**/*.test.ts"], ...timeouts },
      },
    ],
  },
});
