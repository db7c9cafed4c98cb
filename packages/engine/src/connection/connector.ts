import type { Socket } from "node:net";
import type { Sql } from "postgres";
import { dial, type Route } from "./dial.ts";
import { forDriver, openDriver, type PoolOptions } from "./driver.ts";
import { routesTo, search } from "./search.ts";
import type { Host, Target } from "./target.ts";

/**
 * Opens the connections of both drivers, so that they reach the same server in the same way. Where a URL leaves a
 * choice of host or of TLS, the route that was found holds until one of its connections fails or ends.
 */
export class Connector {
  readonly target: Target;
  /** The host of the last route. */
  host: Host;
  /** The route, if there is no other. */
  readonly #onlyRoute: Route | undefined;
  #found?: Promise<Route>;
  /** It is tried first, so that a dead host before it in the list does not delay each search. */
  #lastWritable?: Host;

  constructor(target: Target) {
    this.target = target;
    [this.host] = target.hosts;
    const [route, ...others] = target.hosts.flatMap((host) => routesTo(target, host));
    this.#onlyRoute = others.length === 0 && target.sessionKind === "any" ? route : undefined;
  }

  async #search(): Promise<Route> {
    const hosts = this.target.hosts.toSorted(
      (a, b) => Number(b === this.#lastWritable) - Number(a === this.#lastWritable),
    );
    try {
      const { route, isReadOnly } = await search(this.target, hosts);
      this.host = route.host;
      this.#lastWritable = isReadOnly ? undefined : route.host;
      return route;
    } catch (error) {
      this.#found = undefined;
      throw error;
    }
  }

  route(): Promise<Route> {
    this.#found ??= this.#onlyRoute ? Promise.resolve(this.#onlyRoute) : this.#search();
    return this.#found;
  }

  /** A socket on which a driver can log in. */
  async open(): Promise<Socket> {
    const found = this.route();
    const route = await found;
    const { hosts, sessionKind } = this.target;
    // This route copes with or without TLS, so a search would only slow the recovery from an outage.
    const isFinal = route.tls === "if-offered" && hosts.length === 1 && sessionKind === "any";
    const forget = (): void => {
      if (this.#found === found && !isFinal) this.#found = undefined;
    };
    try {
      return (await dial(this.target, route)).once("close", forget);
    } catch (error) {
      forget();
      throw error;
    }
  }

  openPool(options: PoolOptions): Sql {
    // The driver reads faster from a socket of its own.
    const socket = this.#onlyRoute?.tls === "never" ? undefined : () => this.open().then(forDriver);
    return openDriver(this.target, () => this.host, { socket, ...options });
  }
}
