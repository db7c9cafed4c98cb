import { chmodSync, cpSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import { messageOf, UserError } from "@millrace/model";
import { Cluster } from "@millrace/testing/cluster";
import { connectTo } from "@millrace/testing/database";
import { Running } from "@millrace/testing/millrace";
import { FaultyProxy } from "@millrace/testing/proxy";
import { scratch, type TestScope } from "@millrace/testing/scratch";
import { freePort, listen } from "@millrace/testing/servers";
import { SuiteScope } from "@millrace/testing/suite-scope";
import { findTool, needTools } from "@millrace/testing/tools";
import { until } from "@millrace/testing/until";
import { afterAll, beforeAll, beforeEach, expect, test, vi } from "vitest";
import { QueuePool } from "../../packages/engine/src/queue/pool.ts";
import { connect } from "../../packages/engine/src/store/database.ts";
import { startPgBouncer } from "../faults/pgbouncer.ts";
import { makeCertificates, ODD_PASSWORD, PASSWORD, serverFiles, startTcpServer, type TcpServer } from "./tls-server.ts";

const TOOLS = ["psql", "openssl", "pgbouncer"];
const suite = new SuiteScope();
/** What the words in capitals stand for in the tables. */
let words: Record<string, string>;
let tls: TcpServer;
let plain: TcpServer;

beforeAll(async () => {
  if (!TOOLS.every(findTool)) return;
  const certificates = makeCertificates(suite);
  [tls, plain] = await Promise.all([startTcpServer(suite, certificates), startTcpServer(suite)]);
  const sql = connectTo(`postgres://trusted@127.0.0.1:${plain.port}/one`);
  await sql`alter database two set default_transaction_read_only = on`;
  await sql.end();
  const files = scratch(suite, {
    "empty/.keep": "",
    pgpass: `# a comment\nelsewhere:*:*:*:wrong\n127.0.0.1:${tls.port}:*:odd:${ODD_PASSWORD.replace(":", "\\:")}\n`,
    services: `[other]\ndbname=none\n[ours]\nhost=127.0.0.1\nport=${tls.port}\ndbname=two\nsslmode=disable\n`,
  });
  chmodSync(join(files, "pgpass"), 0o600);
  cpSync(join(certificates, "ca.crt"), join(files, "home/.postgresql/root.crt"));
  const tlsOnly = [
    "client_tls_sslmode = require",
    "client_tls_key_file = server.key",
    "client_tls_cert_file = server.crt",
  ];
  const behind = `postgres://trusted@127.0.0.1:${plain.port}/one`;
  words = {
    TLS_PORT: `${tls.port}`,
    PLAIN_PORT: `${plain.port}`,
    DEAD_PORT: `${await freePort()}`,
    TLS: `127.0.0.1:${tls.port}`,
    PLAIN: `127.0.0.1:${plain.port}`,
    DEAD: `127.0.0.1:${await freePort()}`,
    SILENT: `127.0.0.1:${await listen(suite, createServer())}`,
    POOLER: new URL(await startPgBouncer(suite, behind, tlsOnly, serverFiles(certificates))).host,
    SOCKETS: encodeURIComponent(tls.postgres.socketFolder),
    CERTS: certificates,
    FILES: files,
    APP: `app:${PASSWORD}`,
  };
});
afterAll(suite.end);
beforeEach((context) => needTools(context, ...TOOLS));

type Variables = Record<string, string>;

const fill = (text: string) => text.replace(/\b[A-Z_]+\b/g, (word) => words[word] ?? word);

/** Sets the variables in this process, since the drivers read some themselves. */
function useVariables(test: TestScope, variables: Variables): void {
  test.onTestFinished(() => void vi.unstubAllEnvs());
  for (const name of Object.keys(process.env)) if (name.startsWith("PG")) vi.stubEnv(name, undefined);
  // A URL that is misread must not lead to a server of this machine's own.
  const defaults = { HOME: "FILES/empty", PGHOST: "127.0.0.1", PGPORT: "DEAD_PORT" };
  for (const [name, value] of Object.entries({ ...defaults, ...variables })) vi.stubEnv(name, fill(value));
}

const WHERE_AM_I = `select concat_ws(' ', current_user, current_database(),
  case when current_setting('ssl') = 'on' then 'first' else 'second' end,
  case when (select ssl from pg_stat_ssl where pid = pg_backend_pid()) then 'tls' else 'plain' end,
  nullif(current_setting('work_mem'), '4MB')) as place`;

async function byPsql(url: string): Promise<string> {
  const { code, stdout } = await new Running("psql", ["-XAtw", "-c", WHERE_AM_I, url]).ended;
  return code === 0 ? stdout.trim() : "refused";
}

async function open(test: TestScope, url: string) {
  const db = await connect({ url, connections: 1, leaseMs: 15_000 });
  const queue = new QueuePool(db);
  test.onTestFinished(async () => void (await Promise.all([db.close(), queue.end()])));
  const places = async (): Promise<string[]> => [
    (await db.pool.unsafe(WHERE_AM_I))[0]?.place,
    (await queue.query(WHERE_AM_I)).rows[0].place,
  ];
  return { db, queue, places };
}

async function refusalOf(test: TestScope, url: string): Promise<string> {
  const error = await open(test, url).then(
    () => "it connected",
    (error: unknown) => error,
  );
  expect(error).toBeInstanceOf(UserError);
  expect(messageOf(error)).toContain("MILLRACE_DATABASE_URL");
  expect(messageOf(error)).not.toContain(PASSWORD);
  return messageOf(error);
}

const WORKING: [url: string, place: string, variables?: Variables][] = [
  ["APP@TLS/one", "app one first tls"],
  ["APP@PLAIN/one", "app one second plain"],
  ["tls_only:hunter2@TLS/one", "tls_only one first tls"],
  ["plain_only:hunter2@TLS/one", "plain_only one first plain"],
  ["APP@TLS/one?sslmode=disable", "app one first plain"],
  ["APP@TLS/one?sslmode=allow", "app one first plain"],
  ["tls_only:hunter2@TLS/one?sslmode=allow", "tls_only one first tls"],
  ["APP@TLS/one?sslmode=prefer&sslrootcert=CERTS/other.crt", "app one first plain"],
  ["APP@TLS/one?sslmode=require", "app one first tls"],
  ["APP@TLS/one?ssl=true", "app one first tls"],
  ["APP@TLS/one?sslmode=verify-ca&sslrootcert=CERTS/ca.crt", "app one first tls"],
  ["APP@localhost:TLS_PORT/one?sslmode=verify-full&sslrootcert=CERTS/ca.crt", "app one first tls"],
  ["APP@db.test:TLS_PORT/one?hostaddr=127.0.0.1&sslmode=verify-full", "app one first tls", { HOME: "FILES/home" }],
  ["APP@TLS/one", "app one first plain", { PGSSLMODE: "disable" }],
  ["APP@TLS/one", "app one first tls", { PGSSLMODE: "require" }],
  ["APP@TLS/one", "app one first tls", { PGSSLMODE: "verify-ca", PGSSLROOTCERT: "CERTS/ca.crt" }],
  ["APP@TLS/one?sslmode=disable", "app one first plain", { PGSSLMODE: "verify-full" }],
  ["by_cert@TLS/one?sslcert=CERTS/client.crt&sslkey=CERTS/client.key", "by_cert one first tls"],
  ["by_cert@TLS/one", "by_cert one first tls", { PGSSLCERT: "CERTS/client.crt", PGSSLKEY: "CERTS/client.key" }],
  ["APP@TLS/one?channel_binding=require&ssl_min_protocol_version=TLSv1.3", "app one first tls"],
  ["trusted@POOLER/pooled", "trusted one second plain"],
  ["trusted@POOLER/pooled?sslmode=prefer", "trusted one second plain"],
  ["trusted@POOLER/pooled?sslmode=allow", "trusted one second plain"],
  ["APP@DEAD,TLS,PLAIN/one", "app one first tls"],
  ["APP@SILENT,TLS/one?connect_timeout=2", "app one first tls"],
  ["APP@/one?host=127.0.0.1,127.0.0.1&port=DEAD_PORT,PLAIN_PORT", "app one second plain"],
  ["APP@PLAIN,TLS/two?target_session_attrs=any", "app two second plain"],
  ["APP@PLAIN,TLS/two?target_session_attrs=read-write", "app two first tls"],
  ["APP@TLS,PLAIN/two?target_session_attrs=read-only", "app two second plain"],
  ["APP@TLS,PLAIN/two?target_session_attrs=prefer-standby", "app two first tls"],
  ["APP@PLAIN,TLS/two", "app two second plain", { PGTARGETSESSIONATTRS: "any" }],
  ["APP@TLS/one?dbname=two", "app two first tls"],
  ["TLS?dbname=two&user=app&password=hunter2", "app two first tls"],
  ["odd:a#b?c:d+e%20%C3%A9@TLS/one", "odd one first tls"],
  ["odd@TLS/one?password=a#b?c:d+e%20é", "odd one first tls"],
  ["odd@TLS/one?passfile=FILES/pgpass", "odd one first tls"],
  ["odd@DEAD,TLS/one", "odd one first tls", { PGPASSFILE: "FILES/pgpass" }],
  ["in_clear:hunter2@TLS/one", "in_clear one first tls"],
  [
    "",
    "app two first tls",
    { PGHOST: "127.0.0.1", PGPORT: "TLS_PORT", PGUSER: "app", PGPASSWORD: PASSWORD, PGDATABASE: "two" },
  ],
  ["APP@?service=ours", "app two first plain", { PGSERVICEFILE: "FILES/services", PGDATABASE: "one" }],
  ["app@SOCKETS:TLS_PORT/one?sslmode=require", "app one first plain"],
  ["app@/one?host=SOCKETS&port=TLS_PORT", "app one first plain"],
  ["APP@TLS/one?keepalives=1&keepalives_idle=30&keepalives_interval=5&keepalives_count=3", "app one first tls"],
  ["APP@TLS/one?keepalives=0&tcp_user_timeout=9000&gssencmode=disable&client_encoding=LATIN1", "app one first tls"],
  ["APP@TLS/one?options=-c%20work_mem%3D5MB", "app one first tls 5MB"],
  ["APP@TLS/one", "app one first tls 6MB", { PGOPTIONS: "-c work_mem=6MB" }],
];

test.for(WORKING)("%s leads psql and both drivers to %s", async ([rest, place, variables = {}], context) => {
  useVariables(context, variables);
  const url = `postgres://${fill(rest)}`;
  const [psql, { places }] = await Promise.all([byPsql(url), open(context, url)]);
  expect([psql, ...(await places())]).toEqual([place, place, place]);
});

const REFUSED: [url: string, why: RegExp, variables?: Variables][] = [
  ["APP@PLAIN/one?sslmode=require", /has no TLS, which sslmode=require needs/],
  ["APP@PLAIN/one", /has no TLS/, { PGSSLMODE: "require" }],
  ["tls_only:hunter2@TLS/one?sslmode=disable", /no pg_hba.conf entry/],
  ["APP@TLS/one?sslmode=require&sslrootcert=CERTS/other.crt", /certificate/],
  ["APP@TLS/one?sslmode=verify-ca", /certificate/, { PGSSLROOTCERT: "CERTS/other.crt" }],
  ["APP@TLS/one?sslmode=verify-ca&sslrootcert=CERTS/none.crt", /none.crt does not exist; mend sslrootcert/],
  ["APP@TLS/one?sslmode=verify-full&sslrootcert=CERTS/ca.crt", /127.0.0.1 is not in the cert's list/],
  ["APP@TLS/one?sslmode=verify-full", /certificate/],
  ["by_cert@TLS/one?sslcert=CERTS/client.crt", /has no key; set sslkey/],
  ["APP@PLAIN/one?channel_binding=require", /channel_binding is require/],
  ["APP@TLS/one?sslmode=on", /sslmode must be one of disable, allow/],
  ["APP@TLS/one", /PGSSLMODE must be one of/, { PGSSLMODE: "on" }],
  ["APP@TLS/one?sslmod=require", /unknown parameter "sslmod"; correct or remove it/],
  ["trusted@POOLER/pooled?pgbouncer=true", /unknown parameter "pgbouncer"/],
  ["APP@TLS/one?database=two", /write dbname/],
  ["APP@TLS/one?sslmode", /name=value/],
  ["APP@TLS/one?gssencmode=require", /no GSSAPI; use sslmode/],
  ["APP@TLS/one?connect_timeout=soon", /connect_timeout must be a whole number/],
  ["APP@TLS,PLAIN/one?port=1,2,3", /port must be one port, or one for each host/],
  ["APP@127.0.0.1:70000/one", /port must be from 1 to 65535/],
  ["APP@DEAD,PLAIN/two?target_session_attrs=read-write", /ECONNREFUSED.*does not suit target_session_attrs/],
  ["APP@TLS/one?target_session_attrs=standby", /does not suit/],
  ["app:wrong@TLS/one", /password authentication failed/],
  ["127.0.0.1:x/hunter2@TLS/one", /a \/ in a password as %2F/],
  ["TLS/hunter2@elsewhere/one?user=trusted", /does not exist/],
  ["APP@TLS/one?service=none", /no service file defines "none"/, { PGSERVICEFILE: "FILES/services" }],
];

test.for(REFUSED)("%s is refused as by psql, with %s", async ([rest, why, variables = {}], context) => {
  useVariables(context, variables);
  const url = `postgres://${fill(rest)}`;
  expect(await byPsql(url)).toBe("refused");
  expect(await refusalOf(context, url)).toMatch(why);
});

// These have always worked in Millrace, or are newer than Debian's psql.
test.for([
  ["APP@TLS/one?work_mem=7MB&max_pipeline=1&prepare=false", "app one first tls 7MB"],
  ["APP@TLS/one?options=-c+work_mem%3D5MB", "app one first tls 5MB"],
  ["APP@TLS/one?sslmode=no-verify", "app one first tls"],
  ["APP@TLS/one?sslrootcert=CERTS/ca.crt", "app one first tls"],
  ["TLS?application_name=me@home&user=trusted&dbname=one", "trusted one first tls"],
  ["APP@TLS/one?sslmode=require&sslnegotiation=direct&require_auth=scram-sha-256", "app one first tls"],
  ["APP@TLS,DEAD/one?load_balance_hosts=random&require_auth=!password,!md5", "app one first tls"],
] as const)("%s leads both drivers to %s", async ([rest, place], context) => {
  useVariables(context, {});
  expect(await (await open(context, `postgres://${fill(rest)}`)).places()).toEqual([place, place]);
});

test("a root certificate in the URL is never got round by leaving out TLS", async (context) => {
  useVariables(context, {});
  expect(await refusalOf(context, fill("postgres://APP@TLS/one?sslrootcert=CERTS/other.crt"))).toMatch(/certificate/);
});

test.for(["require_auth=scram-sha-256", "channel_binding=require"])(
  "with %s, the queue's driver refuses a server that stops checking the password",
  async (parameter, context) => {
    useVariables(context, {});
    const { db, queue } = await open(context, fill(`postgres://APP@TLS/one?sslmode=require&${parameter}`));
    for (const user of ["trusted", "in_clear"]) {
      db.target.user = user;
      await expect(queue.query("select")).rejects.toThrow(/forbids the login/);
    }
  },
);

test("both drivers stay with one host, and move to the next when it goes", async (context) => {
  useVariables(context, {});
  const proxy = await FaultyProxy.start(context, () => ({ host: "127.0.0.1", port: tls.port }));
  const { db, places } = await open(context, fill(`postgres://APP@127.0.0.1:${proxy.port},PLAIN/one`));
  await db.pool.close();
  expect(await places()).toEqual(Array(2).fill("app one first tls"));
  proxy.refuse();
  const moved = await until("connections to the second host", () => places().catch(() => undefined));
  expect(moved).toEqual(Array(2).fill("app one second plain"));
});

const flows = { "plain.yaml": "steps:\n  - { id: say, run: echo hello }\n" };

test("a flow runs with no sslmode on a server that demands TLS, behind a dead host", async (context) => {
  const databaseUrl = fill("postgres://tls_only:hunter2@DEAD,TLS?dbname=one&keepalives=1&gssencmode=prefer");
  const ended = await (await Cluster.create(context, { flows, databaseUrl })).command(["start", "plain"]);
  expect(ended, ended.stderr).toMatchObject({ code: 0, stdout: expect.stringContaining("hello") });
});

test("the embedded database takes no notice of variables that are meant for steps", async (context) => {
  const env = {
    MILLRACE_DATABASE_URL: undefined,
    PGHOSTADDR: "127.0.0.1",
    PGPORT: words.DEAD_PORT,
    PGSERVICE: "none",
    PGOPTIONS: "-c default_transaction_read_only=on",
    PGSSLNEGOTIATION: "direct",
    PGCHANNELBINDING: "require",
    PGREQUIREAUTH: "scram-sha-256",
    PGTARGETSESSIONATTRS: "any",
  };
  const ended = await (await Cluster.create(context, { flows, databaseUrl: "", env })).command(["start", "plain"]);
  expect(ended.code, ended.stderr).toBe(0);
});
