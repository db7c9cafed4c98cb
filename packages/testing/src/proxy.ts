import { once } from "node:events";
import { connect, createServer, type NetConnectOpts, type Socket } from "node:net";
import type { TestScope } from "./scratch.ts";

const COMMIT_DONE = "C\0\0\0\x0bCOMMIT\0";
// A transition is one statement with no `commit`. Its answer is a row of up to three columns, of which the first is true.
const TRANSITION_DONE = ["\x01", "\x02", "\x03"].map((columns) => `\0${columns}\0\0\0\x01t`);

/** Whether these bytes from Postgres say that a change has been committed. */
function tellsOfCommit(data: Buffer): boolean {
  return [COMMIT_DONE, ...TRANSITION_DONE].some((message) => data.includes(message, 0, "latin1"));
}

interface Link {
  sockets: [Socket, Socket];
  silent: boolean;
  /** What was sent while it was silent, and its end, in order. */
  held: (() => void)[];
}

/** A TCP proxy on loopback that can fail as networks do. */
export class FaultyProxy {
  port = 0;
  /** Asked for each answer that says a transaction has committed. If so, the connection is cut in its place. */
  losesCommit: () => boolean = () => false;
  readonly #links = new Set<Link>();
  #state: "open" | "refusing" | "silent" = "open";

  /** `target` is asked for each connection. */
  static async start(test: TestScope, target: () => NetConnectOpts): Promise<FaultyProxy> {
    const proxy = new FaultyProxy();
    const server = createServer({ noDelay: true, allowHalfOpen: true }, (client) => proxy.#accept(client, target()));
    await once(server.listen(0, "127.0.0.1"), "listening");
    const address = server.address();
    proxy.port = typeof address === "object" && address ? address.port : 0;
    test.onTestFinished(() => {
      proxy.refuse();
      server.close();
    });
    return proxy;
  }

  #accept(client: Socket, target: NetConnectOpts): void {
    if (this.#state === "refusing") return void client.resetAndDestroy();
    const server = connect({ ...target, noDelay: true, allowHalfOpen: true });
    const link: Link = { sockets: [client, server], silent: this.#state === "silent", held: [] };
    this.#links.add(link);
    const pass = (event: () => void): void => void (link.silent ? link.held.push(event) : event());
    client.on("data", (data) => pass(() => server.write(data)));
    server.on("data", (data) =>
      pass(() => (tellsOfCommit(data) && this.losesCommit() ? this.#cut(link) : client.write(data))),
    );
    for (const [from, to] of [link.sockets, link.sockets.toReversed()]) {
      from?.on("end", () => pass(() => to?.end())).on("error", () => pass(() => this.#cut(link)));
      from?.on("close", () => to?.closed && this.#links.delete(link));
    }
  }

  #cut(link: Link): void {
    for (const socket of link.sockets) socket.destroy();
    this.#links.delete(link);
  }

  /** Resets every connection, and each new one. */
  refuse(): void {
    this.#state = "refusing";
    for (const link of this.#links) this.#cut(link);
  }

  /** Passes nothing on, and tells neither side. */
  silence(): void {
    this.#state = "silent";
    for (const link of this.#links) link.silent = true;
  }

  /** What was held back arrives late. */
  heal(): void {
    this.#state = "open";
    for (const link of this.#links) {
      link.silent = false;
      for (const event of link.held.splice(0)) event();
    }
  }

  /** New connections work, and the silent ones stay so, as when an address moves to another machine. */
  failOver(): void {
    this.#state = "open";
  }
}

export interface DatabaseProxy {
  proxy: FaultyProxy;
  /** The same database, through the proxy. */
  url: string;
}

export async function proxyDatabase(test: TestScope, databaseUrl: string): Promise<DatabaseProxy> {
  const url = new URL(databaseUrl);
  const sockets = url.searchParams.get("host");
  const port = Number(url.searchParams.get("port") ?? (url.port || 5432));
  const target = sockets ? { path: `${sockets}/.s.PGSQL.${port}` } : { host: url.hostname, port };
  const proxy = await FaultyProxy.start(test, () => target);
  url.host = `127.0.0.1:${proxy.port}`;
  // With no `sslmode`, faults meet the code that most installations connect through.
  url.search = "";
  return { proxy, url: url.href };
}
