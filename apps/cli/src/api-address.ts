import { X509Certificate } from "node:crypto";
import { readFileSync } from "node:fs";
import type { ConnectionOptions } from "node:tls";
import { messageOf, UserError } from "@millrace/model";
import type { Settings } from "@millrace/settings";

/** An address without a path gets the base path, so that one set of settings serves a whole cluster. */
export function apiUrl(url: string, { access }: Settings): string {
  return new URL(url).pathname === "/" ? `${url}${access.basePath}` : url;
}

function readCertificate(path: string): { pem: string; fingerprint: string } {
  try {
    const pem = readFileSync(path, "utf8");
    return { pem, fingerprint: new X509Certificate(pem).fingerprint256 };
  } catch (error) {
    throw new UserError(`MILLRACE_TLS_CERT (${path}) must be a PEM file of a certificate: ${messageOf(error)}`);
  }
}

/** Besides the usual authorities, trusts the API's own certificate, whoever signed it and by whatever name it is reached. */
export async function apiTrust(url: string, { access }: Settings): Promise<ConnectionOptions> {
  if (!access.tlsCert || !url.startsWith("https:")) return {};
  const { checkServerIdentity, createSecureContext, rootCertificates } = await import("node:tls");
  const { pem, fingerprint } = readCertificate(access.tlsCert);
  return {
    secureContext: createSecureContext({ ca: [...rootCertificates, pem], allowPartialTrustChain: true }),
    checkServerIdentity: (host, shown) =>
      shown.fingerprint256 === fingerprint ? undefined : checkServerIdentity(host, shown),
  };
}
