import type { Socket } from "node:net";
import pg from "pg";
import type { Connector } from "../connection/connector.ts";
import { passwordFor } from "../connection/driver.ts";
import type { Target } from "../connection/target.ts";

/** `pg` answers any request for a password. This ends the connection first if the URL forbids that kind of login. */
function guardLogin(connection: pg.Connection, { authMethods, channelBinding }: Target): void {
  let method = "none";
  let isProven = true;
  const refuse = (message: string): void => {
    connection.stream.destroy();
    connection.emit("error", new Error(message));
  };
  const check = (isBound: boolean): void => {
    const isAllowed = (authMethods?.includes(method) ?? true) && (isBound || channelBinding !== "require");
    if (!isAllowed) refuse(`require_auth or channel_binding forbids the login (${method})`);
  };
  const asked = (name: string) => (request: { mechanisms?: string[] }) => {
    method = name;
    isProven = request.mechanisms === undefined;
    check("encrypted" in connection.stream && request.mechanisms?.includes("SCRAM-SHA-256-PLUS") === true);
  };
  connection.on("authenticationCleartextPassword", asked("password"));
  connection.on("authenticationMD5Password", asked("md5"));
  connection.on("authenticationSASL", asked("scram-sha-256"));
  connection.on("authenticationSASLFinal", () => {
    isProven = true;
  });
  connection.once("readyForQuery", () => {
    if (!isProven) refuse("the server did not prove that it knows the password");
    else if (method === "none") check(false);
  });
}

/** A class of `pg` clients that log in on the connector's sockets. `cut` ends their connections at once. */
export function clientClass(connector: Connector, cut?: AbortSignal): new () => pg.Client {
  const { target } = connector;
  return class extends pg.Client {
    constructor() {
      super({
        user: target.user,
        password: () => passwordFor(target, connector.host),
        ssl: false,
        sslnegotiation: "postgres",
        // `pg` cannot bind to every kind of certificate, and fails where it cannot.
        enableChannelBinding: target.channelBinding === "require",
        connectionTimeoutMillis: target.connectTimeoutSec * 1000,
        query_timeout: 10_000,
      });
      guardLogin(this.connection, target);
    }

    /** `pg` calls this for its first message. Its own knows only a few settings, and reads variables again. */
    getStartupConf(): Record<string, string> {
      const name = target.applicationName ?? "millrace-queue";
      return { user: target.user, database: target.database, application_name: name, ...target.settings };
    }

    #adopt(socket: Socket): void {
      const end = (): void => void socket.destroy(new Error("the connection was cut"));
      cut?.addEventListener("abort", end);
      socket.once("close", () => cut?.removeEventListener("abort", end));
      if (cut?.aborted) end();
      // `pg` wants to connect its stream itself, and to be told when that is done.
      const connect = (): void => process.nextTick(() => socket.emit("connect"));
      Object.assign(this.connection, { stream: Object.assign(socket, { connect }) });
    }

    async #connect(): Promise<pg.Client> {
      this.#adopt(await connector.open());
      return super.connect();
    }

    override connect(): Promise<pg.Client>;
    override connect(done: unknown): void;
    override connect(done?: unknown): Promise<pg.Client> | undefined {
      if (typeof done !== "function") return this.#connect();
      this.#connect().then(
        (client) => done(null, client),
        (error: unknown) => done(error),
      );
      return undefined;
    }
  };
}
