import { randomBytes } from "node:crypto";
import { existsSync, linkSync, mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { codeOf, messageOf, UserError } from "@millrace/model";
import type { Settings } from "@millrace/settings";

/** The admin's credentials from the settings. With neither a password nor a token, no login is needed. */
export interface AdminCredentials {
  user: string;
  password?: string;
  token?: string;
  /** Where the password is kept, if it is a generated one. */
  passwordFile?: string;
}

export function needsLogin({ password, token }: AdminCredentials): boolean {
  return password !== undefined || token !== undefined;
}

function generatedFile({ home, access }: Settings): string | undefined {
  const isWanted = access.generatePassword && !access.noAuth && !access.password && !access.token;
  return isWanted ? join(home, "admin-password") : undefined;
}

/** Replicas that share a home may start together: the first link wins, and none reads half a file. */
function generate(file: string): void {
  const draft = `${file}.${randomBytes(6).toString("hex")}`;
  try {
    mkdirSync(dirname(file), { recursive: true });
    writeFileSync(draft, `${randomBytes(16).toString("hex")}\n`, { mode: 0o600 });
    linkSync(draft, file);
  } catch (error) {
    if (codeOf(error) !== "EEXIST" || !existsSync(file))
      throw new UserError(`cannot keep a password in ${file} (${messageOf(error)}); set MILLRACE_AUTH_PASSWORD`);
  } finally {
    if (existsSync(draft)) rmSync(draft);
  }
}

function readPassword(file: string): string {
  try {
    const password = readFileSync(file, "utf8").trim();
    if (password === "") throw new Error("it is empty");
    return password;
  } catch (error) {
    throw new UserError(`cannot read the password in ${file} (${messageOf(error)}); delete the file to get a new one`);
  }
}

/** Returns the credentials from the settings, or the password that a server with this home has generated. */
export function knownCredentials(settings: Settings): AdminCredentials {
  const { user = "admin", password, token } = settings.access;
  const passwordFile = generatedFile(settings);
  if (passwordFile && existsSync(passwordFile)) return { user, password: readPassword(passwordFile), passwordFile };
  return { user, password, token };
}

/** Returns a server's credentials, and first generates its password if the settings ask for that. */
export function serverCredentials(settings: Settings): AdminCredentials {
  const file = generatedFile(settings);
  if (file && !existsSync(file)) generate(file);
  return knownCredentials(settings);
}
