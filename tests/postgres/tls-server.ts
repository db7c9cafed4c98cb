import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { connectTo } from "@millrace/testing/database";
import { OwnPostgres } from "@millrace/testing/own-postgres";
import { scratch, type TestScope } from "@millrace/testing/scratch";
import { freePort } from "@millrace/testing/servers";

/** Makes `NAME.crt` and `NAME.key` for two authorities, and for a server and a client that the first has signed. */
export function makeCertificates(test: TestScope): string {
  const folder = scratch(test);
  const make = (name: string, subject: string, more = ""): void => {
    const request = `req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN=${subject}`;
    const args = `${request} -out ${name}.crt -keyout ${name}.key ${more}`.trim().split(" ");
    execFileSync("openssl", args, { cwd: folder, stdio: "ignore" });
  };
  make("ca", "authority");
  make("other", "stranger");
  make("server", "server", "-CA ca.crt -CAkey ca.key -addext subjectAltName=DNS:localhost,DNS:db.test");
  make("client", "by_cert", "-CA ca.crt -CAkey ca.key");
  return folder;
}

export function serverFiles(certificates: string): Record<string, string> {
  const names = ["server.crt", "server.key", "ca.crt"];
  return Object.fromEntries(names.map((name) => [name, readFileSync(join(certificates, name), "utf8")]));
}

const ACCESS = `local all all trust
hostssl all by_cert 127.0.0.1/32 cert
hostssl all tls_only 127.0.0.1/32 scram-sha-256
hostnossl all plain_only 127.0.0.1/32 scram-sha-256
host all trusted 127.0.0.1/32 trust
host all in_clear 127.0.0.1/32 password
host all app,odd 127.0.0.1/32 scram-sha-256
`;

export const PASSWORD = "hunter2";
export const ODD_PASSWORD = "a#b?c:d+e é";

export interface TcpServer {
  postgres: OwnPostgres;
  port: number;
}

/** A Postgres on loopback with the databases `one` and `two`, and the roles of `ACCESS`. It has TLS if given certificates. */
export async function startTcpServer(test: TestScope, certificates?: string): Promise<TcpServer> {
  const postgres = await OwnPostgres.create(test);
  const sql = connectTo(postgres.url);
  for (const role of ["by_cert", "tls_only", "plain_only", "trusted", "in_clear", "app"])
    await sql.unsafe(`create role ${role} login superuser password '${PASSWORD}'`);
  await sql.unsafe(`create role odd login password '${ODD_PASSWORD}'`);
  for (const name of ["one", "two"]) await sql.unsafe(`create database ${name}`);
  await sql.end();
  const port = await freePort();
  const tls = certificates ? ["ssl=on", "ssl_ca_file=ca.crt"] : [];
  const files = { "pg_hba.conf": ACCESS, ...(certificates && serverFiles(certificates)) };
  await postgres.reconfigure(["listen_addresses=127.0.0.1", `port=${port}`, "fsync=off", ...tls], files);
  return { postgres, port };
}
