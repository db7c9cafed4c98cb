import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdirSync } from "node:fs";
import { type AddressInfo, createServer, type Server } from "node:net";
import type { TestScope } from "./scratch.ts";
import { findTool } from "./tools.ts";
import { until } from "./until.ts";

export async function listen(test: TestScope, server: Server, port = 0): Promise<number> {
  server.on("connection", (socket) => test.onTestFinished(() => void socket.destroy()));
  await once(server.listen(port, "127.0.0.1"), "listening");
  test.onTestFinished(() => void server.close());
  const address: AddressInfo | string | null = server.address();
  return typeof address === "object" && address !== null ? address.port : port;
}

export async function freePort(): Promise<number> {
  const server = createServer();
  const port = await listen({ onTestFinished: () => {} }, server);
  await once(server.close(), "close");
  return port;
}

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

/** Starts OpenSSH with the keys `host` and `host-ecdsa`, for the owner of `.ssh/id_ed25519`. All are made in the folder. */
export async function startSshd(test: TestScope, folder: string): Promise<number> {
  const port = await freePort();
  mkdirSync(`${folder}/.ssh`);
  for (const [key, type] of Object.entries({
    host: "ed25519",
    "host-ecdsa": "ecdsa",
    other: "ed25519",
    ".ssh/id_ed25519": "ed25519",
  }))
    execFileSync("ssh-keygen", ["-q", "-N", "", "-t", type, "-f", key], { cwd: folder });
  const options = [
    `ListenAddress 127.0.0.1:${port}`,
    `HostKey ${folder}/host`,
    `HostKey ${folder}/host-ecdsa`,
    `AuthorizedKeysFile ${folder}/.ssh/id_ed25519.pub`,
    `SetEnv HOME=${folder}`,
    "StrictModes no",
    "PidFile none",
  ];
  // As root, sshd needs this folder, which its service makes at boot.
  if (process.getuid?.() === 0 && process.platform === "linux") mkdirSync("/run/sshd", { recursive: true });
  await startServer(test, "sshd", ["-D", "-e", "-f", "/dev/null", ...options.flatMap((option) => ["-o", option])]);
  return port;
}
