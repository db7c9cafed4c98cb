import { readFile } from "node:fs/promises";
import { rootCertificates } from "node:tls";
import { UserError } from "@millrace/model";
import type { Context } from "../executor.ts";
import { reasonOf } from "./files.ts";

export function isLoopback(host: string): boolean {
  return /^(localhost|127(\.\d{1,3}){3}|::1|\[::1\])$/i.test(host);
}

/** The authorities to trust, if `SSL_CERT_FILE` adds any to Node's own. */
export async function trustedAuthorities({ hostEnv }: Context): Promise<{ ca?: string[] }> {
  const path = hostEnv.SSL_CERT_FILE;
  if (!path) return {};
  const added = await readFile(path, "utf8").catch((error: unknown) => {
    throw new UserError(`cannot read SSL_CERT_FILE ${path}: ${reasonOf(error)}`);
  });
  return { ca: [...rootCertificates, added] };
}
