import { defineConfig } from "vitest/config";

export default defineConfig({
  test: {
    include: ["tests/deploy/*.test.ts"],
    globalSetup: ["packages/testing/src/global-setup.ts", "tests/deploy/global-setup.ts"],
    testTimeout: 300_000,
    hookTimeout: 300_000,
    maxWorkers: 3,
  },
});
