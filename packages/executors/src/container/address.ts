import { existsSync, readFileSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import { UserError } from "@millrace/model";
import type { DockerOptions } from "dockerode";
import { reasonOf } from "../shared/files.ts";

type Env = Record<string, string>;

/**
 * Where the Engine is. Every option is given, even if undefined: dockerode would take the rest from this
 * process's environment, and so mix two addresses.
 */
export function engineAddress(env: Env): DockerOptions {
  const unset = { host: undefined, port: undefined, ca: undefined, cert: undefined, key: undefined };
  const written = env.DOCKER_HOST || `unix://${localSocket(env)}`;
  if (written.startsWith("unix://")) {
    return { ...unset, protocol: "http", socketPath: written.slice("unix://".length) || localSocket(env) };
  }
  const full = written.includes("://") ? written : `tcp://${written}`;
  if (!/^(tcp|https?|ssh):\/\/./.test(full) || !URL.canParse(full)) {
    throw new UserError("DOCKER_HOST must be like unix:///var/run/docker.sock, tcp://HOST:2376 or ssh://USER@HOST");
  }
  const { protocol, hostname: host, port, username } = new URL(full);
  if (protocol === "ssh:") return { ...unset, protocol: "ssh", host, port: port || 22, username };
  if (!env.DOCKER_TLS_VERIFY && !env.DOCKER_CERT_PATH && protocol !== "https:") {
    return { ...unset, protocol: "http", host, port: port || 2375 };
  }
  const folder = env.DOCKER_CERT_PATH || join(env.HOME ?? homedir(), ".docker");
  const [ca, cert, key] = ["ca.pem", "cert.pem", "key.pem"].map((name) => readPem(join(folder, name)));
  return { protocol: "https", host, port: port || 2376, ca, cert, key };
}

function localSocket(env: Env): string {
  const desktop = join(env.HOME ?? homedir(), ".docker/run/docker.sock");
  return existsSync(desktop) ? desktop : "/var/run/docker.sock";
}

function readPem(path: string): string {
  try {
    return readFileSync(path, "utf8");
  } catch (error) {
    throw new UserError(`cannot read ${path} for the Docker Engine: ${reasonOf(error)}; check DOCKER_CERT_PATH`);
  }
}
