import { chmodSync } from "node:fs";
import { join } from "node:path";
import { Running } from "@millrace/testing/millrace";
import { scratch, type TestScope, writeFiles } from "@millrace/testing/scratch";
import { findTool } from "@millrace/testing/tools";

const NOBODY = 65534;

/** Returns the URL of a database through a PgBouncer in transaction mode, which has fewer connections than its clients. */
export async function startPgBouncer(test: TestScope, databaseUrl: string): Promise<string> {
  const { hostname, port, username, password, pathname } = new URL(databaseUrl);
  const folder = scratch(test);
  const config = `[databases]
pooled = host=${hostname} port=${port} dbname=${pathname.slice(1)} user=${username} ${password && `password=${password}`}
[pgbouncer]
unix_socket_dir = ${folder}
listen_port = 5432
auth_type = any
pool_mode = transaction
default_pool_size = 5
server_round_robin = 1
`;
  writeFiles(folder, { "pgbouncer.ini": config });
  // It refuses to run as root.
  chmodSync(folder, 0o777);
  const user = process.getuid?.() === 0 ? { uid: NOBODY, gid: NOBODY } : {};
  const bouncer = new Running(findTool("pgbouncer") ?? "", [join(folder, "pgbouncer.ini")], user);
  test.onTestFinished(async () => void (await bouncer.signal("SIGKILL")));
  await bouncer.says(/process up/);
  return `postgres://${username}@localhost/pooled?host=${encodeURIComponent(folder)}&port=5432&sslmode=disable`;
}
