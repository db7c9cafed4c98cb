import { once } from "node:events";
import { createServer, type Server } from "node:http";
import type { Engine } from "@millrace/engine";
import { Counter, Gauge, Histogram, type Log, type Registry, SECONDS_BUCKETS } from "@millrace/telemetry";
import type { Worker } from "./worker.ts";

/** Returns why the worker takes no new runs, or undefined if it is ready. */
export function whyNotReady({ lease, health, draining }: Worker): string | undefined {
  if (!lease.inContact || !lease.isValid) return "the database does not answer";
  return health?.fault ?? (draining ? "it is draining" : undefined);
}

/** Adds a worker's metrics to a registry, and its attempts to the log. */
export function observeWorker(worker: Worker, registry: Registry, log: Log): void {
  const registers = [registry];
  const gauge = (name: string, help: string, read: () => number): Gauge =>
    new Gauge({
      name,
      help,
      registers,
      collect() {
        this.set(read());
      },
    });
  gauge("millrace_worker_slots", "Slots of this worker.", () => worker.slots.size);
  gauge("millrace_worker_slots_busy", "Slots of this worker that are in use.", () => worker.slots.busy);
  gauge("millrace_worker_ready", "1 if this worker takes new runs.", () => (whyNotReady(worker) ? 0 : 1));
  const attempts = new Counter({
    name: "millrace_attempts_total",
    help: "Attempts that this worker has recorded, by how they ended.",
    labelNames: ["status"],
    registers,
  });
  for (const status of ["succeeded", "failed"]) attempts.inc({ status }, 0);
  const lookups = new Counter({
    name: "millrace_cache_lookups_total",
    help: "Attempts that looked for a cached result, by whether they could use one.",
    labelNames: ["result"],
    registers,
  });
  for (const result of ["hit", "miss"]) lookups.inc({ result }, 0);
  const histogram = (name: string, help: string): Histogram =>
    new Histogram({ name, help, registers, buckets: SECONDS_BUCKETS });
  const durations = histogram("millrace_step_duration_seconds", "How long attempts held a slot.");
  const waits = histogram("millrace_queue_wait_seconds", "Time from a step being ready to its start.");

  worker.slots.events.on("lookedUp", (result) => lookups.inc({ result }));
  worker.slots.events.on("started", (claim) => waits.observe(claim.waitedMs / 1000));
  worker.slots.events.on("finished", ({ run, step, attemptNumber }, result, durationMs) => {
    const status = "status" in result ? result.status : result.kind;
    if (result.kind === "children" || result.kind === "wait" || result.kind === "question") return;
    attempts.inc({ status });
    durations.observe(durationMs / 1000);
    const details = {
      flow: run.flowName,
      run: run.id,
      step: step.key,
      attempt: attemptNumber,
      status,
      ms: Math.round(durationMs),
    };
    log[status === "succeeded" ? "debug" : "info"](details, "attempt ended");
  });
}

/** Every process may reap, so every process counts what it reclaimed. */
export function observeReclaims({ emitter }: Engine, registry: Registry, log: Log): void {
  const help = "Attempts that this process took back from lost workers.";
  const reclaimed = new Counter({ name: "millrace_reclaimed_attempts_total", help, registers: [registry] });
  emitter.on("reclaimed", (attempts, worker) => {
    reclaimed.inc(attempts);
    log.warn({ attempts, worker }, "reclaimed the attempts of a lost worker");
  });
}

/** Serves `/healthz`, `/readyz` and `/metrics`. It listens before there is a worker, so that a taken port shows at once. */
export async function serveMonitor(
  host: string,
  port: number,
  registry: Registry,
  worker: () => Worker | undefined,
): Promise<Server> {
  const server = createServer(async (request, response) => {
    const send = (status: number, body: object): void =>
      void response.writeHead(status, { "content-type": "application/json" }).end(JSON.stringify(body));
    const path = request.url?.split("?")[0];
    const current = worker();
    const reason = current ? whyNotReady(current) : "it is starting";
    if (path === "/healthz") send(200, { status: "alive" });
    else if (path === "/readyz")
      send(reason ? 503 : 200, reason ? { status: "not ready", reason } : { status: "ready" });
    else if (path === "/metrics")
      response.setHeader("content-type", registry.contentType).end(await registry.metrics());
    else send(404, { error: "a worker serves /healthz, /readyz and /metrics", code: "NOT_FOUND" });
  });
  await once(server.listen(port, host), "listening");
  return server;
}
