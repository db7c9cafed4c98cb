import type { Caretaker } from "@millrace/engine/cluster/chores";
import type { Engine } from "@millrace/engine/engine";
import { type Census, takeCensus } from "@millrace/engine/queries/cluster";
import { runStatuses } from "@millrace/model/status";
import { Gauge, Histogram, Registry } from "@millrace/telemetry/metrics";
import type { FastifyInstance } from "fastify";
import type { Need } from "../access/rights.ts";

/** Every replica reports the same figures for the whole cluster, so queries take their `max`, not their `sum`. */
function clusterMetrics(census: Census): Registry {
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
  return registry;
}

export function mountMetrics(
  app: FastifyInstance,
  engine: Engine,
  caretaker: Caretaker,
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
    const census = caretaker.inContact ? await takeCensus(engine).catch(() => undefined) : undefined;
    databaseUp.set(census ? 1 : 0);
    return reply
      .type(registry.contentType)
      .send(`${await registry.metrics()}${census ? await clusterMetrics(census).metrics() : ""}`);
  });
}
