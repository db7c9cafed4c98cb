import { Socket } from "node:net";
import { Logger } from "graphile-worker";
import pg from "pg";
import type { Database } from "../store/database.ts";

/** What goes wrong in graphile-worker reaches us as events. */
export const silentLogger: Logger = new Logger(() => () => {});

/** The URL for `pg`, which reads `sslmode` more strictly than libpq unless told, and cannot fall back to plain. */
function queueUrl({ url, encrypted }: Database): string {
  const [address, query] = url.split("?");
  const params = new URLSearchParams(query);
  if (["prefer", "allow"].includes(params.get("sslmode") ?? ""))
    params.set("sslmode", encrypted ? "require" : "disable");
  if (params.get("sslrootcert") === "system") {
    params.delete("sslrootcert");
    params.set("sslmode", "verify-full");
  }
  params.set("uselibpqcompat", "true");
  return `${address}?${params}`;
}

type Lend = (error: Error | undefined, client: pg.PoolClient | undefined, release: (fault?: unknown) => void) => void;

/**
 * graphile-worker releases its listening connection twice if LISTEN fails during a shutdown. `pg` would throw,
 * in a promise that nobody awaits, and so end the process.
 */
class ForgivingPool extends pg.Pool {
  override connect(): Promise<pg.PoolClient>;
  override connect(lend: Lend): void;
  override connect(lend?: Lend): Promise<pg.PoolClient> | undefined {
    if (!lend) return super.connect();
    let released = false;
    super.connect((error, client, release) =>
      lend(error, client, (fault) => {
        // A pool that has ended gives nothing to release.
        if (client && !released) release(fault);
        released = true;
      }),
    );
    return undefined;
  }
}

/** graphile-worker needs the `pg` driver: one connection to listen, one to fetch and one to complete. `cut` ends them at once. */
export function openQueuePool(db: Database, cut?: AbortSignal): pg.Pool {
  const pool = new ForgivingPool({
    connectionString: queueUrl(db),
    application_name: "millrace-queue",
    max: 3,
    connectionTimeoutMillis: 5000,
    query_timeout: 10_000,
    keepAlive: true,
    stream: () => new Socket({ signal: cut }),
  });
  // Without these, a connection that drops ends the process. The next query reports the fault.
  pool.on("error", () => {});
  pool.on("connect", (client) => client.on("error", () => {}));
  return pool;
}
