import { defineConfig } from "vitest/config";

export default defineConfig({
  test: {
    include: ["{apps,packages}/*/test/**/*.test.ts", "tests/**/*.test.ts"],
    exclude: ["**/node_modules/**", "tests/deploy/**", "tests/install/**"],
    globalSetup: ["packages/testing/src/global-setup.ts"],
    // Limits against a hang, not measures of speed.
    testTimeout: 120_000,
    hookTimeout: 120_000,
    // Most tests wait for other processes, so more of them than cores keeps the cores busy.
    maxWorkers: 3,
    maxConcurrency: 3,
  },
});
