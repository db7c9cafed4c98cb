import { existsSync, readdirSync } from "node:fs";
import { isIP } from "node:net";
import { join } from "node:path";
import { type ConnectionOptions, checkServerIdentity, type PeerCertificate, type SecureVersion } from "node:tls";
import { UserError } from "@millrace/model";
import { readIfPresent } from "./files.ts";
import type { Parameters } from "./parameters.ts";

const MODES = ["disable", "allow", "prefer", "require", "verify-ca", "verify-full"] as const;
const VERSIONS = ["TLSv1", "TLSv1.1", "TLSv1.2", "TLSv1.3"] as const;

type SslMode = (typeof MODES)[number];

/** The files are read for each connection, so they can be renewed while Millrace runs. */
export interface Tls {
  mode: SslMode;
  /** The handshake starts at once, without asking the server. */
  isDirect: boolean;
  sendsName: boolean;
  /** Undefined stands for the authorities that Node trusts. */
  rootFile: string | undefined;
  certFile: string | undefined;
  keyFile: string | undefined;
  keyPassword: string | undefined;
  crlFile: string | undefined;
  crlFolder: string | undefined;
  minVersion: SecureVersion | undefined;
  maxVersion: SecureVersion | undefined;
}

function readMode(given: Parameters): SslMode {
  const mode = given.text("sslmode") === "no-verify" ? "require" : given.oneOf("sslmode", MODES);
  // Anyone can get a certificate from a public authority, so only its name proves anything.
  if (given.text("sslrootcert") === "system" && mode !== "disable") return "verify-full";
  if (mode) return mode;
  // With `prefer`, a server that fails the check which the URL asks for would be used without TLS.
  if (given.isInUrl("sslrootcert")) return "verify-ca";
  return given.isInUrl("sslcert") ? "require" : "prefer";
}

export function readTls(given: Parameters): Tls {
  const mode = readMode(given);
  const isDirect = given.oneOf("sslnegotiation", ["postgres", "direct"]) === "direct";
  if (isDirect && (mode === "allow" || mode === "prefer"))
    given.refuse("sslnegotiation", "is direct, which needs sslmode=require or stricter");
  const root = given.text("sslrootcert");
  const usualRoot = given.inHome(".postgresql/root.crt");
  const sendsCert = given.oneOf("sslcertmode", ["disable", "allow", "require"]) !== "disable";
  const crlFolder = given.text("sslcrldir");
  return {
    mode,
    isDirect,
    sendsName: given.text("sslsni") !== "0",
    rootFile: root === "system" ? undefined : (root ?? (usualRoot && existsSync(usualRoot) ? usualRoot : undefined)),
    certFile: sendsCert ? (given.text("sslcert") ?? given.inHome(".postgresql/postgresql.crt")) : undefined,
    keyFile: given.text("sslkey") ?? given.inHome(".postgresql/postgresql.key"),
    keyPassword: given.text("sslpassword"),
    crlFile: given.text("sslcrl") ?? (crlFolder ? undefined : given.inHome(".postgresql/root.crl")),
    crlFolder,
    minVersion: given.oneOf("ssl_min_protocol_version", VERSIONS),
    maxVersion: given.oneOf("ssl_max_protocol_version", VERSIONS),
  };
}

function readRevocations({ crlFile, crlFolder }: Tls): string[] {
  const hashed =
    crlFolder && existsSync(crlFolder) ? readdirSync(crlFolder).filter((name) => /\.r\d+$/.test(name)) : [];
  const files = [crlFile, ...hashed.map((name) => join(crlFolder ?? "", name))];
  // Node reads only the first list of a text.
  return files.flatMap((file) => readIfPresent(file, "sslcrl")?.match(/-+BEGIN X509 CRL.*?END X509 CRL-+/gs) ?? []);
}

/** Unlike Node, libpq also finds an IP address among a certificate's names, if it lists no addresses. */
function checkName(name: string, certificate: PeerCertificate): Error | undefined {
  const listed = certificate.subjectaltname?.split(", ") ?? [];
  const isNamed = listed.includes(`DNS:${name}`) || certificate.subject?.CN === name;
  if (isIP(name) && isNamed && !listed.some((item) => item.startsWith("IP Address:"))) return undefined;
  return checkServerIdentity(name, certificate);
}

/** As in libpq, a root certificate is checked against in every mode, and the name only in `verify-full`. */
export function tlsOptions(tls: Tls, name: string): ConnectionOptions {
  const verifies = tls.mode === "verify-ca" || tls.mode === "verify-full";
  const ca = readIfPresent(tls.rootFile, "sslrootcert");
  if (verifies && tls.rootFile && ca === undefined)
    throw new UserError(`the root certificate ${tls.rootFile} does not exist; mend sslrootcert or PGSSLROOTCERT`);
  const cert = readIfPresent(tls.certFile, "sslcert");
  const key = cert === undefined ? undefined : readIfPresent(tls.keyFile, "sslkey");
  if (cert !== undefined && key === undefined)
    throw new UserError(`the certificate ${tls.certFile} has no key; set sslkey or PGSSLKEY`);
  const checksName = tls.mode === "verify-full" || (verifies && ca === undefined);
  return {
    ca,
    cert,
    key,
    passphrase: tls.keyPassword,
    crl: ca === undefined ? undefined : readRevocations(tls),
    rejectUnauthorized: verifies || ca !== undefined,
    checkServerIdentity: (_, certificate) => (checksName ? checkName(name, certificate) : undefined),
    servername: tls.sendsName && !isIP(name) ? name : undefined,
    ALPNProtocols: tls.isDirect ? ["postgresql"] : undefined,
    minVersion: tls.minVersion,
    maxVersion: tls.maxVersion,
  };
}
