import type { Read } from "./declaration.ts";
import { text } from "./parsers.ts";

export interface AccessSettings {
  token?: string;
}

export function readAccessSettings(read: Read): AccessSettings {
  return {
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
