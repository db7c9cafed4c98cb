import { createHmac, randomBytes, timingSafeEqual } from "node:crypto";
import { setTimeout as delay } from "node:timers/promises";
import { type Engine, isNamedToken, isOutage, type Maintenance, sha256 } from "@millrace/engine";
import { Refusal } from "@millrace/model";
import type { Log } from "@millrace/telemetry";
import { databaseAway } from "../http/failures.ts";
import { type AdminCredentials, needsLogin } from "./admin-credentials.ts";
import type { Identity } from "./permissions.ts";

const FAILURE_COST_MS = 500;
const FREE_FAILURES = 5;
const LONGEST_WAIT_MS = 10_000;
const MAX_ADDRESSES = 10_000;

/** Limits each address to two wrong guesses a second. Each failure adds a debt, which time pays off. */
export class Throttle {
  readonly #paidOffAt = new Map<string, number>();

  /**
   * Counts a try, and says how long its answer is to be held back. A right guess waits as long as a wrong one, and
   * is refused like one: otherwise a guesser would send many at once, and wait only for the quick answer.
   */
  waitMs(address: string, isRight: boolean, now: number = performance.now()): number {
    const debtMs = Math.max(0, (this.#paidOffAt.get(address) ?? now) - now);
    const waitMs = Math.max(0, debtMs - FREE_FAILURES * FAILURE_COST_MS);
    if (waitMs > LONGEST_WAIT_MS)
      throw new Refusal(
        "throttled",
        "TOO_MANY_FAILURES",
        "too many wrong credentials came from this address; try again soon",
      );
    if (isRight) return waitMs;
    this.#paidOffAt.delete(address);
    this.#paidOffAt.set(address, now + debtMs + FAILURE_COST_MS);
    const [oldest = ""] = this.#paidOffAt.keys();
    if (this.#paidOffAt.size > MAX_ADDRESSES) this.#paidOffAt.delete(oldest);
    return waitMs;
  }
}

export type AuthSecret = { token: string } | { user: string; password: string };

/** The credentials that a request carries, and its source address. */
export interface Credentials {
  secret?: AuthSecret;
  cookie?: string;
  address: string;
}

export const LOGIN_LIFE_SEC: number = 14 * 24 * 3600;

/** Compares digests of equal length, so that the timing reveals nothing about either text. */
function isSame(given: string, wanted: string): boolean {
  return timingSafeEqual(Buffer.from(sha256(given)), Buffer.from(sha256(wanted)));
}

function serialize(secret: AuthSecret): string {
  return JSON.stringify("token" in secret ? [secret.token] : [secret.user, secret.password]);
}

/**
 * Ties a login to its password, so that changing the password ends it. The HMAC key is the cookie, so the stored value
 * does not help a guesser.
 */
function proofOf(cookie: string, secret: AuthSecret): string {
  return createHmac("sha256", cookie).update(serialize(secret)).digest("hex");
}

function namedHash(secret: AuthSecret): string | undefined {
  return "token" in secret && isNamedToken(secret.token) ? sha256(secret.token) : undefined;
}

/** Identifies the sender of a request. `permissions.ts` decides what they may do. */
export class Authenticator {
  readonly needsLogin: boolean;
  readonly #engine: Engine;
  readonly #maintenance: Maintenance;
  readonly #log: Log;
  readonly #admins: { secret: AuthSecret; name: string }[];
  readonly #throttle = new Throttle();
  #scraper?: { hash: string; identity: Identity };

  constructor(engine: Engine, maintenance: Maintenance, admin: AdminCredentials, log: Log) {
    const { user, password, token } = admin;
    this.needsLogin = needsLogin(admin);
    this.#engine = engine;
    this.#maintenance = maintenance;
    this.#log = log;
    this.#admins = [
      ...(password ? [{ secret: { user, password }, name: user }] : []),
      ...(token ? [{ secret: { token }, name: "shared token" }] : []),
    ];
  }

  /** Throws 401 on bad credentials. Returns undefined for an anonymous request. */
  async identify({ secret, cookie, address }: Credentials): Promise<Identity | undefined> {
    if (!this.needsLogin) {
      // A request may carry a proxy's login, or a key that MaxQ never checked. Only a named token is meant for
      // Millrace.
      return secret && namedHash(secret) ? this.#verify(secret, address) : { role: "admin" };
    }
    // A cookie takes precedence over a password, since the password may be a proxy's.
    const loggedIn = cookie && !(secret && "token" in secret) ? await this.#byCookie(cookie) : undefined;
    return loggedIn ?? (secret && this.#verify(secret, address));
  }

  /** Accepts the last valid scraper token while the database is down, since metrics matter most then. */
  async identifyScraper(credentials: Credentials): Promise<Identity | undefined> {
    const hash = credentials.secret && namedHash(credentials.secret);
    if (!hash) return this.identify(credentials);
    try {
      if (!this.#maintenance.inContact) throw databaseAway();
      const identity = await this.identify(credentials);
      this.#scraper = identity && { hash, identity };
      return identity;
    } catch (error) {
      if (this.#scraper?.hash !== hash) throw error;
      if (!this.#maintenance.inContact || isOutage(error)) return this.#scraper.identity;
      this.#scraper = undefined;
      throw error;
    }
  }

  async logIn(secret: AuthSecret, address: string): Promise<{ identity: Identity; cookie: string }> {
    const identity = await this.#verify(secret, address);
    const cookie = randomBytes(32).toString("hex");
    const tokenHash = namedHash(secret) ?? null;
    const proof = tokenHash ? null : proofOf(cookie, secret);
    await this.#engine.logins.add(
      { hash: sha256(cookie), actor: identity.name ?? "", tokenHash, proof },
      LOGIN_LIFE_SEC,
    );
    return { identity, cookie };
  }

  logOut(cookie: string): Promise<void> {
    return this.#engine.logins.end(sha256(cookie));
  }

  async #verify(secret: AuthSecret, address: string): Promise<Identity> {
    const hash = namedHash(secret);
    const named = hash && (await this.#byTokenHash(hash));
    // A named token cannot be guessed, so it is not throttled.
    if (named) return named;
    const [admin] = this.#admins.filter((each) => isSame(serialize(secret), serialize(each.secret)));
    const waitMs = this.#throttle.waitMs(address, admin !== undefined);
    if (waitMs > 0) await delay(waitMs);
    if (admin) return { name: admin.name, role: "admin" };
    this.#log.warn({ address }, "refused wrong credentials");
    const fault =
      "token" in secret ? "the token is wrong, expired or revoked" : "the user name or the password is wrong";
    throw new Refusal("unauthenticated", "UNAUTHORIZED", fault);
  }

  async #byTokenHash(hash: string): Promise<Identity | undefined> {
    const token = await this.#engine.tokens.findLive(hash);
    return token && { name: `token ${token.name}`, role: token.role, flows: token.flows ?? undefined, revocable: true };
  }

  async #byCookie(cookie: string): Promise<Identity | undefined> {
    const login = await this.#engine.logins.findLive(sha256(cookie));
    if (login?.tokenHash) return this.#byTokenHash(login.tokenHash);
    const admin = login && this.#admins.find(({ secret }) => isSame(proofOf(cookie, secret), login.proof ?? ""));
    return admin && { name: admin.name, role: "admin", revocable: true };
  }
}
