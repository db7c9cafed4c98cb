import type { Cluster, Server } from "@millrace/testing/cluster";
import { type Env, MILLRACE, Running } from "@millrace/testing/millrace";
import { scratch, type TestScope } from "@millrace/testing/scratch";

export type Build = "release" | "new";
export type Role = "api" | "worker";

function programOf(build: Build): string {
  const program = build === "new" ? MILLRACE : process.env.MILLRACE_TEST_RELEASE;
  if (!program) throw new Error("the release has not been built; run these tests with npm run test:upgrade");
  return program;
}

/** Runs a command of either build on the cluster's database. It is stopped after the test. */
export function launch(test: TestScope, cluster: Cluster, build: Build, args: string[], env: Env = {}): Running {
  const running = new Running(process.execPath, [programOf(build), ...args], { env: { ...cluster.env, ...env } });
  test.onTestFinished(() => running.stop());
  return running;
}

/** Starts a server with a home of its own, as on another host, and waits until it is ready. */
export async function serve(
  test: TestScope,
  cluster: Cluster,
  build: Build,
  role: Role,
  env: Env = {},
): Promise<Server> {
  const process = launch(test, cluster, build, [role], { MILLRACE_HOME: scratch(test), ...env });
  await process.says(role === "api" ? /the API is listening/ : /the worker is ready/);
  return { process, url: await process.says(/"url":"([^"]+)"/) };
}
