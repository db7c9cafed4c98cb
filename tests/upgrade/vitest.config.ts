import { defineConfig } from "vitest/config";

export default defineConfig({
  test: {
    include: ["tests/upgrade/*.test.ts"],
    globalSetup: ["tests/upgrade/global-setup.ts", "packages/testing/src/global-setup.ts"],
    // The leases here are short, so one file must not take the cores from another.
    fileParallelism: false,
    testTimeout: 240_000,
    hookTimeout: 240_000,
  },
});
