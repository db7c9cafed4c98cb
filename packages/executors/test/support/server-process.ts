import { spawn } from "node:child_process";
import { once } from "node:events";
import type { TestScope } from "@millrace/testing/scratch";
import { findTool } from "@millrace/testing/tools";
import { until } from "@millrace/testing/until";

/** Starts a server for the length of a test, and waits until it says that it listens. */
export async function startServer(test: TestScope, tool: string, args: string[]): Promise<void> {
  const server = spawn(findTool(tool) ?? tool, args, { stdio: ["ignore", "ignore", "pipe"] });
  const exited = once(server, "exit");
  test.onTestFinished(async () => {
    server.kill();
    await exited;
  });
  let said = "";
  server.stderr.on("data", (data) => (said += data));
  await until(
    () => `${tool} to listen: ${said}`,
    () => /listening on/i.test(said),
  );
}
