import { readFileSync } from "node:fs";
import { createSecureContext } from "node:tls";
import { isNamedToken } from "@millrace/engine";
import { messageOf, UserError } from "@millrace/model";
import { type AccessSettings, type ConfigFile, loginAskedFor, type Settings } from "@millrace/settings";
import type { Log } from "@millrace/telemetry";
import { type AdminCredentials, needsLogin, serverCredentials } from "./admin-credentials.ts";
import { isLoopback } from "./browsers.ts";

export interface Tls {
  cert: Buffer;
  key: Buffer;
}

/** The credentials and TLS files with which the API listens. */
export interface ListenerSecurity {
  credentials: AdminCredentials;
  tls?: Tls;
}

const SET_CREDENTIALS = `  Set MILLRACE_AUTH_USER and MILLRACE_AUTH_PASSWORD, or MILLRACE_TOKEN,
  or MILLRACE_GENERATE_PASSWORD=true to have a password made.`;

function readTls({ tlsCert, tlsKey }: AccessSettings): Tls | undefined {
  if (!tlsCert && !tlsKey) return undefined;
  if (!tlsCert || !tlsKey) throw new UserError("TLS needs both MILLRACE_TLS_CERT and MILLRACE_TLS_KEY");
  try {
    const tls = { cert: readFileSync(tlsCert), key: readFileSync(tlsKey) };
    if (tls.cert.length === 0 || tls.key.length === 0) throw new Error("a file is empty");
    createSecureContext(tls);
    return tls;
  } catch (error) {
    throw new UserError(
      `MILLRACE_TLS_CERT (${tlsCert}) and MILLRACE_TLS_KEY (${tlsKey}) must be PEM files of a certificate and its unencrypted key: ${messageOf(error)}`,
    );
  }
}

function checkCredentials(
  { user, password, token, passwordFile }: AdminCredentials,
  access: AccessSettings,
  log: Log,
): void {
  if (access.user && !password)
    throw new UserError("a user name is set without a password; set MILLRACE_AUTH_PASSWORD");
  if (user.includes(":")) throw new UserError('MILLRACE_AUTH_USER must not hold ":", which basic auth cannot send');
  if (token && isNamedToken(token))
    throw new UserError(
      "MILLRACE_TOKEN holds a named token, which this server would take for an admin's; unset it here",
    );
  if (access.noAuth) log.warn({}, "MILLRACE_NO_AUTH has no effect, since credentials are set");
  if (passwordFile) log.warn({ file: passwordFile }, `log in as ${user} with the password ${password}`);
}

/** Refuses settings that would leave the API more open than they seem to. */
export function prepareListener(settings: Settings, files: ConfigFile[], log: Log): ListenerSecurity {
  const { access, api } = settings;
  const tls = readTls(access);
  const credentials = serverCredentials(settings);
  const asked = loginAskedFor(files, process.env);
  if (needsLogin(credentials) || access.user) {
    checkCredentials(credentials, access, log);
    if (asked?.isForeign) log.warn({}, `${asked.where} asks for a login that Millrace lacks; it uses its own`);
  } else if (access.noAuth) {
    log.warn({}, "MILLRACE_NO_AUTH is set: whoever reaches the API can run code on every worker");
  } else if (asked) {
    const fault = asked.isForeign ? "a kind of login that Millrace does not have" : "a login, but none is set";
    throw new UserError(`${asked.where} asks for ${fault}.\n${SET_CREDENTIALS}`);
  } else if (!isLoopback(api.host)) {
    throw new UserError(
      `refusing to listen on ${api.host} without credentials, since whoever reaches the API can run code.\n${SET_CREDENTIALS}\n  If something else guards the port, set MILLRACE_NO_AUTH=true.`,
    );
  }
  return { credentials, tls };
}
