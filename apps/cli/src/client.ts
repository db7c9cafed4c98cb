import { userInfo } from "node:os";
import { dirname, resolve } from "node:path";
import type { RunSummary, Services } from "@millrace/api";
import type { AppRouter } from "@millrace/api/router";
import type { Caller } from "@millrace/engine";
import { messageOf, UserError } from "@millrace/model";
import type { Settings } from "@millrace/settings";
import { createTRPCClient, isTRPCClientError, type TRPCClient, unstable_localLink } from "@trpc/client";
import type { Invocation } from "./invocation.ts";
import { findArgument, keyOf } from "./local/flow-argument.ts";
import { Resources } from "./resources.ts";
import { plainLog } from "./terminal.ts";

export type Client = TRPCClient<AppRouter>;

/**
 * A connection to the engine, through a cluster's API or in this process. Commands call the same procedures on both.
 */
export interface Connection {
  client: Client;
  /** This is absent when the command talks to a cluster. */
  services?: Services;
  /** Turns a flow argument into the name that the procedures expect. */
  flowName(argument: string): Promise<string>;
}

export function localCaller(): Caller {
  try {
    return { actor: userInfo().username };
  } catch {
    // A container's user may have no name.
    return { actor: `user ${process.getuid?.()}` };
  }
}

/** Whether the API or its database is away, so that the same call may work later. */
export function isUnavailable(error: unknown): boolean {
  if (!isTRPCClientError<AppRouter>(error)) return false;
  return error.data === undefined || error.data?.code === "SERVICE_UNAVAILABLE";
}

export async function localConnection(opening: Services | Promise<Services>): Promise<Connection> {
  // The procedures load while the database starts.
  const [services, { appRouter }] = await Promise.all([opening, import("@millrace/api/router")]);
  const caller = localCaller();
  const link = unstable_localLink({ router: appRouter, createContext: async () => ({ services, caller }) });
  const flowName = async (argument: string): Promise<string> => {
    const entry = await findArgument(services.catalog, services.settings, argument).catch(() => undefined);
    // A flow of the folder is known by its key, and any other by its name.
    const isInFolder = entry !== undefined && dirname(entry.path) === resolve(services.settings.flowsRoot);
    if (isInFolder) return entry.key;
    const name = entry?.definition?.name;
    return name !== undefined && (await services.catalog.has(name)) ? `/${name}` : (name ?? keyOf(argument));
  };
  return { client: createTRPCClient<AppRouter>({ links: [link] }), services, flowName };
}

async function connect(settings: Settings, resources: Resources): Promise<Connection> {
  if (!settings.url) {
    const { openServices } = await import("./local/services.ts");
    return localConnection(openServices(settings, resources, plainLog));
  }
  const { remoteLink } = await import("./remote-link.ts");
  const client = createTRPCClient<AppRouter>({ links: [await remoteLink(settings.url, settings)] });
  return { client, flowName: async (argument) => keyOf(argument) };
}

export function connected<T>(
  settings: Settings,
  work: (connection: Connection, resources: Resources) => Promise<T>,
): Promise<T> {
  return Resources.using(async (resources) => work(await connect(settings, resources), resources)).catch(
    (error: unknown) => {
      if (!isTRPCClientError<AppRouter>(error)) throw error;
      if (error.data?.code === "UNAUTHORIZED")
        throw new UserError(`${error.message}; set MILLRACE_TOKEN, or MILLRACE_AUTH_USER and MILLRACE_AUTH_PASSWORD`);
      const unreachable = settings.url && error.data === undefined;
      throw new UserError(
        unreachable
          ? `cannot reach the API at ${settings.url}: ${messageOf(error.cause ?? error)}; check MILLRACE_URL`
          : error.message,
      );
    },
  );
}

/** The run that a command line means: the chosen one, or its flow's latest. */
export async function findRun(
  { client, flowName }: Connection,
  { args, option }: Invocation,
  id = option("runId") ?? option("req"),
): Promise<RunSummary> {
  return client.runs.find.query({ flow: await flowName(args[0] ?? ""), id });
}

/** Warns if no worker is live. It is for commands that queue a run and do not wait. */
export async function warnOfNoWorker(client: Client): Promise<void> {
  const hasWorker = (await client.workers.list.query()).some(({ status, solo }) => status === "live" && !solo);
  if (!hasWorker) console.error("No worker is live, so it waits. Start one with: millrace up");
}
