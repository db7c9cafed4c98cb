import { setTimeout as delay } from "node:timers/promises";
import postgres, { type Options, type Sql } from "postgres";
import { type Layout, layOut, urlOf } from "./layout.ts";
import { programOf } from "./processes.ts";
import { ensureServer, findServer } from "./server.ts";

// Each user holds this lock, shared, on a connection of its own. Postgres frees it when the user dies.
const USERS = "hashtext('millrace.embedded')";

const PRESENCE_OPTIONS: Options<Record<string, never>> = {
  max: 1,
  max_lifetime: null,
  fetch_types: false,
  onnotice: () => {},
  // The driver would otherwise take these from PG* variables, which are meant for another server.
  channel_binding: "disable",
  require_auth: "none",
  target_session_attrs: "primary",
};

/** One process's use of the Postgres under a folder. The first user starts the server, and the last one stops it. */
export class EmbeddedDatabase {
  readonly url: string;
  readonly #layout: Layout;
  #presence?: Sql;
  #joining?: Promise<void>;
  #leaving = false;

  private constructor(folder: string) {
    this.#layout = layOut(folder);
    this.url = urlOf(this.#layout);
  }

  static async join(folder: string): Promise<EmbeddedDatabase> {
    const database = new EmbeddedDatabase(folder);
    await database.#join();
    return database;
  }

  /** The server's process id, while it runs. */
  get pid(): number | undefined {
    return findServer(this.#layout)?.pid;
  }

  async #join(): Promise<void> {
    for (let tries = 1; !this.#leaving; tries += 1) {
      await ensureServer(this.#layout);
      const presence: Sql = postgres(this.url, { ...PRESENCE_OPTIONS, onclose: () => this.#rejoin(presence) });
      try {
        await presence.unsafe(`select pg_advisory_lock_shared(${USERS})`);
        this.#presence = presence;
        return;
      } catch (error) {
        // The last user was just stopping it.
        await presence.end({ timeout: 0 });
        if (tries === 100) throw error;
        await delay(20);
      }
    }
  }

  /** The server died under us, so we start it again. */
  #rejoin(lost: Sql): void {
    if (this.#presence !== lost || this.#leaving) return;
    this.#presence = undefined;
    const again = async (): Promise<void> => {
      await lost.end({ timeout: 0 });
      while (!this.#presence && !this.#leaving) await this.#join().catch(() => delay(1000));
    };
    this.#joining = again();
  }

  /** Close every other connection first. */
  async leave(): Promise<void> {
    this.#leaving = true;
    await this.#joining;
    const presence = this.#presence;
    if (!presence) return;
    // Release the shared lock first, or two users that leave together would each see the other. The last user keeps the
    // lock, which blocks new ones.
    const [alone] = await presence
      .unsafe(`select pg_try_advisory_lock(${USERS}) as is where pg_advisory_unlock_shared(${USERS})`)
      .catch(() => []);
    const pid = alone?.is ? this.pid : undefined;
    if (pid !== undefined) {
      process.kill(pid, "SIGINT");
      while (programOf(pid) !== undefined) await delay(3);
    }
    await presence.end({ timeout: 1 });
  }
}
