import { chmodSync } from "node:fs";
import { join } from "node:path";
import { Running } from "@millrace/testing/millrace";
import { type Files, scratch, type TestScope, writeFiles } from "@millrace/testing/scratch";
import { freePort } from "@millrace/testing/servers";
import { findTool } from "@millrace/testing/tools";

const NOBODY = 65534;

/**
 * Returns the URL of a database through a PgBouncer in transaction mode, which has fewer connections than its clients.
 * `settings` are more lines of its configuration, and may name `files`.
 */
export async function startPgBouncer(
  test: TestScope,
  databaseUrl: string,
  settings: string[] = [],
  files: Files = {},
): Promise<string> {
  const { hostname, port, username, password, pathname } = new URL(databaseUrl);
  const folder = scratch(test);
  const ownPort = await freePort();
  const config = `[databases]
pooled = host=${hostname} port=${port} dbname=${pathname.slice(1)} user=${username} ${password && `password=${password}`}
[pgbouncer]
unix_socket_dir =
listen_addr = 127.0.0.1
listen_port = ${ownPort}
max_client_conn = 400
auth_type = any
pool_mode = transaction
default_pool_size = 5
server_round_robin = 1
${settings.join("\n")}
`;
  writeFiles(folder, { ...files, "pgbouncer.ini": config });
  // It refuses to run as root.
  chmodSync(folder, 0o777);
  const user = process.getuid?.() === 0 ? { uid: NOBODY, gid: NOBODY } : {};
  const bouncer = new Running(findTool("pgbouncer") ?? "", [join(folder, "pgbouncer.ini")], { ...user, cwd: folder });
  test.onTestFinished(async () => void (await bouncer.signal("SIGKILL")));
  await bouncer.says(/process up/);
  return `postgres://${username}@127.0.0.1:${ownPort}/pooled`;
}
