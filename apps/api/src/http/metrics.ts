import type { Census, LastResults, Maintenance } from "@millrace/engine";
import { runStatuses } from "@millrace/model";
import { Gauge, Histogram, Registry } from "@millrace/telemetry";
import type { FastifyInstance } from "fastify";
import type { Need } from "../access/permissions.ts";
import { identify } from "../operations/identity.ts";
import type { Services } from "../services.ts";

/** Every replica reports the same figures for the whole cluster, so queries take their `max`, not their `sum`. */
function clusterMetrics(census: Census, flows: (LastResults & { name: string })[], storedBytes: number): Registry {
  const registry = new Registry();
  const gauge = (name: string, help: string, value: number): void =>
    new Gauge({ name, help, registers: [registry] }).set(value);
  const byStatus = (name: string, help: string, statuses: readonly string[], counts: Record<string, number>): void => {
    const metric = new Gauge({ name, help, labelNames: ["status"], registers: [registry] });
    for (const status of statuses) metric.set({ status }, counts[status] ?? 0);
  };
  const { queued = 0, unplaced = 0 } = census.steps;
  byStatus("millrace_runs", "Stored runs in the cluster, without child runs.", runStatuses, census.runs);
  byStatus(
    "millrace_steps",
    "Open steps in the cluster.",
    ["pending", "ready", "unplaced", "queued", "delayed", "running"],
    census.steps,
  );
  byStatus("millrace_workers", "Live workers in the cluster.", ["ready", "draining", "faulty"], census.workers);
  gauge("millrace_slots", "Slots of the live workers in the cluster.", census.slots);
  gauge(
    "millrace_queue_depth",
    "Steps in the cluster that wait only for a worker.",
    queued + unplaced + census.backlog,
  );
  gauge(
    "millrace_queue_longest_wait_seconds",
    "How long the oldest of those steps has waited.",
    census.longestWaitMs / 1000,
  );
  gauge("millrace_stored_bytes", "Size of all stored files of runs, after compression.", storedBytes);
  const byFlow = (name: string, help: string, read: (flow: LastResults) => number): void => {
    const metric = new Gauge({ name, help, labelNames: ["flow"], registers: [registry] });
    // Two files may have one name, and then the later time stands.
    for (const flow of flows.toSorted((a, b) => read(a) - read(b))) metric.set({ flow: flow.name }, read(flow));
  };
  byFlow(
    "millrace_flow_last_success_timestamp_seconds",
    "When the flow's newest successful run ended; 0 if none is stored.",
    (flow) => flow.successSec,
  );
  byFlow(
    "millrace_flow_last_failure_timestamp_seconds",
    "When the flow's newest failed run ended; 0 if none is stored.",
    (flow) => flow.failureSec,
  );
  return registry;
}

/** Only the flows in the folder get a label: a run can be given any name, and a deleted flow should stop its alerts. */
async function measureCluster(services: Services): Promise<Registry> {
  const { engine, catalog } = services;
  // The scheduler reports an unreadable folder. Here it must not look like an outage of the database.
  const entries = await catalog.list().catch(() => []);
  const known = await identify(services, entries);
  const flows = entries.map(({ key }) => known.get(key) ?? { id: "", name: key });
  const [census, results, storedBytes] = await Promise.all([
    engine.cluster.census(),
    engine.history.lastResults(flows.map(({ id }) => id)),
    engine.files.storedBytes(),
  ]);
  return clusterMetrics(
    census,
    results.map((result, index) => ({ ...result, name: flows[index]?.name ?? "" })),
    storedBytes,
  );
}

export function mountMetrics(
  app: FastifyInstance,
  services: Services,
  maintenance: Maintenance,
  registry: Registry,
  need: Need,
): void {
  const requests = new Histogram({
    name: "millrace_http_request_duration_seconds",
    help: "How long this API took to answer.",
    labelNames: ["route", "code"],
    buckets: [0.005, 0.025, 0.1, 0.5, 2.5],
    registers: [registry],
  });
  const databaseUp = new Gauge({
    name: "millrace_database_up",
    help: "1 if this API reaches the database.",
    registers: [registry],
  });
  app.addHook("onResponse", async ({ routeOptions }, reply) => {
    requests.observe({ route: routeOptions.url ?? "other", code: reply.statusCode }, reply.elapsedTime / 1000);
  });
  app.get("/metrics", { config: { need } }, async (_request, reply) => {
    const cluster = maintenance.inContact ? await measureCluster(services).catch(() => undefined) : undefined;
    databaseUp.set(cluster ? 1 : 0);
    return reply.type(registry.contentType).send(`${await registry.metrics()}${(await cluster?.metrics()) ?? ""}`);
  });
}
