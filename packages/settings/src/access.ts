import type { Declaration, Read } from "./declaration.ts";
import { integer, type Parser, path, text, toggle } from "./parsers.ts";

export interface AccessSettings {
  user?: string;
  password?: string;
  token?: string;
  generatePassword: boolean;
  noAuth: boolean;
  publicMetrics: boolean;
  /** Names under which browsers may reach the API. */
  allowedHosts: string[];
  allowRuns: boolean;
  allowEdits: boolean;
  auditDays: number;
  /** Empty, or like `/millrace`. */
  basePath: string;
  tlsCert?: string;
  tlsKey?: string;
}

const basePath: Parser<string> = {
  placeholder: "path",
  expects: "a path such as /millrace, of letters, digits and - _ . ~",
  parse(value): string | undefined {
    const parts = value.split("/").filter((part) => part !== "");
    const isPlain = parts.every((part) => /^[\w.~-]+$/.test(part) && !/^\.\.?$/.test(part));
    return isPlain ? parts.map((part) => `/${part}`).join("") : undefined;
  },
};

const hostNames: Parser<string[]> = {
  placeholder: "name,…",
  expects: "host names without a scheme or a port, such as flows.example.com,millrace",
  parse(value): string[] | undefined {
    const names = value.toLowerCase().match(/[^\s,]+/g) ?? [];
    return names.every((name) => /^[\w.-]+$/.test(name)) ? names : undefined;
  },
};

/** A token is sent in a header, which would not carry other characters unchanged. */
const bearerToken: Parser<string> = {
  placeholder: "text",
  expects: "printable ASCII on one line",
  parse: (value) => (/^[ -~]+$/.test(value.trim()) ? value.trim() : undefined),
};

type Aliases = Pick<Declaration, "variables" | "keys" | "switchedKeys">;

export function readAccessSettings(read: Read): AccessSettings {
  const audience = "api";
  const secret = (name: string, about: string, parser: Parser<string>, aliases: Aliases): string | undefined =>
    read({ name, about, parser, audience: "all", secret: true, ...aliases }, undefined);
  const choice = (name: string, about: string, usual: boolean, aliases?: Aliases): boolean =>
    read({ name, about, parser: toggle, audience, ...aliases }, usual);
  const file = (name: string, about: string, aliases: Aliases): string | undefined =>
    read({ name, about, parser: path, audience, ...aliases }, undefined);
  return {
    user: secret("authUser", "User name that goes with the password, if it is not admin", text, {
      variables: ["DAGU_AUTH_BASIC_USERNAME", "DAGU_BASICAUTH_USERNAME"],
      keys: ["auth.basic.username", "basicAuthUsername"],
    }),
    password: secret("authPassword", "Password of the API and the UI", text, {
      variables: ["DAGU_AUTH_BASIC_PASSWORD", "DAGU_BASICAUTH_PASSWORD"],
      keys: ["auth.basic.password", "basicAuthPassword"],
    }),
    token: secret("token", "Bearer token that the API accepts, and that commands send", bearerToken, {
      variables: ["DAGU_AUTH_TOKEN", "DAGU_AUTHTOKEN"],
      keys: ["auth.token.value"],
      switchedKeys: { authToken: "isAuthToken" },
    }),
    generatePassword: choice("generatePassword", "With no credentials set, make a password and print it", false),
    noAuth: choice("noAuth", "With no credentials set, let everyone in, on any address", false),
    publicMetrics: choice("publicMetrics", "Serve /metrics without a login", false),
    allowedHosts: read(
      { name: "allowedHosts", about: "Host names under which the API is reached", parser: hostNames, audience },
      [],
    ),
    allowRuns: choice("allowRuns", "Whether runs can be started and controlled through the API", true, {
      variables: ["DAGU_PERMISSIONS_RUN_DAGS"],
      keys: ["permissions.runDAGs", "permissionRunDAGs"],
    }),
    allowEdits: choice("allowEdits", "Whether flows can be edited through the API", true, {
      variables: ["DAGU_PERMISSIONS_WRITE_DAGS"],
      keys: ["permissions.writeDAGs", "permissionWriteDAGs"],
    }),
    auditDays: read(
      { name: "auditDays", about: "Days for which a new audit entry is kept", parser: integer(1, 36_500), audience },
      365,
    ),
    basePath: read(
      {
        name: "basePath",
        about: "Path under which a proxy serves Millrace",
        parser: basePath,
        audience,
        variables: ["DAGU_BASE_PATH"],
      },
      "",
    ),
    tlsCert: file("tlsCert", "PEM file of the API's certificate, which commands and workers then trust", {
      variables: ["DAGU_CERT_FILE"],
      keys: ["tls.certFile"],
    }),
    tlsKey: file("tlsKey", "PEM file of that certificate's key", {
      variables: ["DAGU_KEY_FILE"],
      keys: ["tls.keyFile"],
    }),
  };
}
