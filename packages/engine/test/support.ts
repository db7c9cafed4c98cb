import { defaultLimits } from "@millrace/model";
import { freshDatabase } from "@millrace/testing/database";
import type { TestScope } from "@millrace/testing/scratch";
import { openEngine } from "../src/open.ts";

export const options = { connections: 4, heartbeatMs: 2000, leaseMs: 600_000, lostAttempts: 3, limits: defaultLimits };

export async function freshEngine(test: TestScope) {
  const engine = await openEngine({ ...options, url: await freshDatabase(test) });
  test.onTestFinished(() => engine.close());
  return engine;
}
