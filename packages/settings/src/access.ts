import type { Read } from "./declaration.ts";
import { text } from "./parsers.ts";

export interface AccessSettings {
  token?: string;
  /** Empty, or like `/millrace`. */
  basePath: string;
}

export function readAccessSettings(read: Read): AccessSettings {
  return {
    basePath: read(
      {
        name: "basePath",
        about: "Path under which a proxy serves Millrace",
        parser: text,
        audience: "api",
        variables: ["DAGU_BASE_PATH"],
      },
      "",
    ),
    token: read(
      {
        name: "token",
        about: "Bearer token of the API",
        parser: text,
        audience: "all",
        secret: true,
        variables: ["DAGU_AUTH_TOKEN", "DAGU_AUTHTOKEN"],
      },
      undefined,
    ),
  };
}
