import { defineConfig } from "vitest/config";

/** The suites that go through `npm start`, with real input and other people's programs. */
export default defineConfig({
  test: {
    include: ["test/interop/**/*.test.ts"],
    globalSetup: "test/interop/support/global-setup.ts",
    // They share one server, and that has one thread.
    fileParallelism: false,
    // Only to catch a hang. No test measures time.
    testTimeout: 600_000,
    hookTimeout: 120_000,
  },
});
