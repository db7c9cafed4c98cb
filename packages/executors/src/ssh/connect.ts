import { createHash } from "node:crypto";
import { readFile } from "node:fs/promises";
import { userInfo } from "node:os";
import type { Duplex } from "node:stream";
import { ifMissing } from "@millrace/files/look";
import { messageOf, UserError } from "@millrace/model";
import ssh2, { type Client, type ServerHostKeyAlgorithm } from "ssh2";
import type { Context } from "../executor.ts";
import { reasonOf, resolvePath } from "../shared/files.ts";
import { checkHostKey, type KnownKey, knownKeys } from "./known-hosts.ts";
import type { Server, SshSettings } from "./settings.ts";

const defaultKeys = ["~/.ssh/id_rsa", "~/.ssh/id_ecdsa", "~/.ssh/id_ed25519"];

const hostKeyAlgorithms: ServerHostKeyAlgorithm[] = [
  "ssh-ed25519",
  "ecdsa-sha2-nistp256",
  "ecdsa-sha2-nistp384",
  "ecdsa-sha2-nistp521",
  "rsa-sha2-512",
  "rsa-sha2-256",
  "ssh-rsa",
];

export interface Hop {
  server: Server;
  settings: SshSettings;
  /** A channel through the bastion. */
  tunnel?: Duplex;
}

export function userOf({ user }: Pick<Server, "user">): string {
  return user || userInfo().username;
}

/** Connects `client` and logs in. The caller destroys it, also to give up. */
export async function logIn(client: Client, hop: Hop, context: Context, signal: AbortSignal): Promise<void> {
  const { host, password } = hop.server;
  const port = hop.server.port || 22;
  const username = userOf(hop.server);
  const file = resolvePath(context.workingDir, hop.settings.knownHostFile || "~/.ssh/known_hosts", context);
  const isChecked = hop.settings.strictHostKey !== false;
  const known = isChecked ? knownKeys((await readFile(file, "utf8").catch(ifMissing)) ?? "", host, port) : [];
  const credentials = await readCredentials(hop.server, context);
  let refusal: string | undefined;
  const hostVerifier = (key: Buffer): boolean => {
    const result = isChecked ? checkHostKey(known, key) : "known";
    if (result === "known") return true;
    const fault = describeKey(result, key, file);
    if (result === "unknown" && !hop.settings.strictHostKey) context.warn(`ssh ${host}: ${fault}`);
    else refusal = fault;
    return refusal === undefined;
  };
  signal.throwIfAborted();
  await new Promise<void>((resolve, reject) => {
    const fail = (reason: string): void =>
      reject(new UserError(`ssh ${username}@${host}:${port}: ${refusal ?? reason}`));
    client.on("ready", resolve).on("close", () => fail("the connection was closed"));
    client.on("error", (error) =>
      fail(error.level === "client-authentication" ? "the login was refused" : messageOf(error)),
    );
    client.on("keyboard-interactive", (_name, _help, _language, prompts, answer) =>
      answer(prompts.map(() => password ?? "")),
    );
    client.connect({
      host,
      port,
      username,
      ...credentials,
      sock: hop.tunnel,
      hostVerifier,
      algorithms: { serverHostKey: knownFirst(known) },
      readyTimeout: 0,
      keepaliveInterval: 15_000,
    });
  });
  client.setNoDelay(true);
}

function describeKey(result: "unknown" | "changed" | "revoked", key: Buffer, file: string): string {
  const fingerprint = `SHA256:${createHash("sha256").update(key).digest("base64").replace(/=+$/, "")}`;
  const faults = {
    unknown: `is not in ${file}; check it, and add it with ssh-keyscan`,
    changed: `is not the one in ${file}; if it was replaced on purpose, remove the old one with ssh-keygen -R`,
    revoked: `is revoked in ${file}`,
  };
  return `the host key ${fingerprint} ${faults[result]}`;
}

/** A server has several keys. Asking for one of another type than we know would look like a changed key. */
function knownFirst(known: KnownKey[]): ServerHostKeyAlgorithm[] {
  const isKnown = (algorithm: string): boolean =>
    known.some(({ type, revoked }) => !revoked && type === algorithm.replace(/^rsa-.*/, "ssh-rsa"));
  return hostKeyAlgorithms.toSorted((a, b) => Number(isKnown(b)) - Number(isKnown(a)));
}

async function readCredentials(
  { key, password }: Server,
  context: Context,
): Promise<{ privateKey: Buffer } | { password: string; tryKeyboard: true }> {
  if (!key && password) return { password, tryKeyboard: true };
  for (const written of key ? [key] : defaultKeys) {
    const path = resolvePath(context.workingDir, written, context);
    const privateKey = await readFile(path).catch((error: unknown) => {
      if (!key) return ifMissing(error);
      throw new UserError(`ssh: cannot read the key ${path}: ${reasonOf(error)}`);
    });
    if (privateKey === undefined) continue;
    const parsed = ssh2.utils.parseKey(privateKey);
    if (!(parsed instanceof Error) && parsed.isPrivateKey()) return { privateKey };
    throw new UserError(`ssh: ${path} must be a private key without a passphrase, in OpenSSH's format or as PEM`);
  }
  throw new UserError(`ssh: give a key or a password; there is none of ${defaultKeys.join(", ")}`);
}
