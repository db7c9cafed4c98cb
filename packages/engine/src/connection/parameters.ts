import { userInfo } from "node:os";
import { join } from "node:path";
import { readService } from "./files.ts";
import { badUrl, type Keywords, readUrl } from "./url.ts";

export type Environment = Record<string, string | undefined>;

/** libpq's parameters, each with the variable that it falls back on. */
const VARIABLES = {
  service: "PGSERVICE",
  host: "PGHOST",
  hostaddr: "PGHOSTADDR",
  port: "PGPORT",
  dbname: "PGDATABASE",
  user: "PGUSER",
  password: "PGPASSWORD",
  passfile: "PGPASSFILE",
  require_auth: "PGREQUIREAUTH",
  channel_binding: "PGCHANNELBINDING",
  connect_timeout: "PGCONNECT_TIMEOUT",
  options: "PGOPTIONS",
  application_name: "PGAPPNAME",
  fallback_application_name: null,
  keepalives: null,
  keepalives_idle: null,
  sslmode: "PGSSLMODE",
  sslnegotiation: "PGSSLNEGOTIATION",
  sslcert: "PGSSLCERT",
  sslcertmode: "PGSSLCERTMODE",
  sslkey: "PGSSLKEY",
  sslpassword: null,
  sslrootcert: "PGSSLROOTCERT",
  sslcrl: "PGSSLCRL",
  sslcrldir: "PGSSLCRLDIR",
  sslsni: "PGSSLSNI",
  ssl_min_protocol_version: "PGSSLMINPROTOCOLVERSION",
  ssl_max_protocol_version: "PGSSLMAXPROTOCOLVERSION",
  gssencmode: "PGGSSENCMODE",
  requirepeer: "PGREQUIREPEER",
  target_session_attrs: "PGTARGETSESSIONATTRS",
  load_balance_hosts: "PGLOADBALANCEHOSTS",
} as const;

type Name = keyof typeof VARIABLES;

/** libpq's other parameters, which tune what Node cannot, or what Millrace does not use. */
const IGNORED = `keepalives_interval keepalives_count tcp_user_timeout client_encoding sslcompression sslkeylogfile
  krbsrvname gsslib gssdelegation min_protocol_version max_protocol_version replication`.split(/\s+/);

/** The `postgres` driver's own. */
const DRIVER_OPTIONS =
  `prepare max max_pipeline max_lifetime min idle_timeout queue_timeout query_timeout cancel_timeout
  scheduler backoff keep_alive debug fetch_types infer publications slot`.split(/\s+/);

function accountOf(): { username?: string; homedir?: string } {
  try {
    return userInfo();
  } catch {
    // A container's user may have no entry in /etc/passwd.
    return {};
  }
}

/** Each parameter comes from the URL, or else from its service, or else from its variable. */
export class Parameters {
  readonly #inUrl: Keywords;
  readonly #inService: Keywords = new Map();
  readonly #env: Environment;

  constructor(url: string, env: Environment) {
    this.#inUrl = readUrl(url);
    this.#env = env;
    const service = this.text("service");
    if (service)
      this.#inService = readService(service, env.PGSERVICEFILE ?? this.inHome(".pg_service.conf"), env.PGSYSCONFDIR);
  }

  inHome(path: string): string | undefined {
    const home = this.#env.HOME || accountOf().homedir;
    return home && join(home, path);
  }

  get user(): string {
    const user = this.text("user") ?? accountOf().username ?? this.#env.USER;
    if (!user) throw badUrl("it names no user; add one, or set PGUSER");
    return user;
  }

  isInUrl(name: Name): boolean {
    return Boolean(this.#inUrl.get(name));
  }

  /** An empty value means the default. */
  text(name: Name): string | undefined {
    const variable = VARIABLES[name];
    return (this.#inUrl.get(name) ?? this.#inService.get(name) ?? (variable && this.#env[variable])) || undefined;
  }

  /** Names the parameter by where its value came from. */
  refuse(name: Name, problem: string): never {
    const isGiven = this.#inUrl.has(name) || this.#inService.has(name);
    throw badUrl(`${isGiven ? name : (VARIABLES[name] ?? name)} ${problem}`);
  }

  oneOf<const Choice extends string>(name: Name, choices: readonly Choice[]): Choice | undefined {
    const text = this.text(name);
    if (text === undefined) return undefined;
    return choices.find((choice) => choice === text) ?? this.refuse(name, `must be one of ${choices.join(", ")}`);
  }

  integer(name: Name): number | undefined {
    const text = this.text(name)?.trim();
    if (text === undefined) return undefined;
    return /^[-+]?\d{1,6}$/.test(text) ? Number(text) : this.refuse(name, "must be a whole number below a million");
  }

  get driverOptions(): [string, string][] {
    return [...this.#inUrl].filter(([name]) => DRIVER_OPTIONS.includes(name));
  }

  /** What nobody here knows is taken for a setting of the server, which refuses it if it is none. */
  get serverSettings(): [string, string][] {
    const known = [...Object.keys(VARIABLES), ...IGNORED, ...DRIVER_OPTIONS];
    return [...this.#inUrl].filter(([name]) => !known.includes(name));
  }
}
