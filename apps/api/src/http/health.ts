import type { Engine, Maintenance } from "@millrace/engine";
import type { FastifyInstance } from "fastify";

export async function mountHealth(app: FastifyInstance, engine: Engine, maintenance: Maintenance): Promise<void> {
  // Workers compare this id with their own before they trust this API's report of an outage.
  const installation = await engine.cluster.installationId();
  // During an outage the answer must come at once: workers that wait for it have little time.
  const answers = async (): Promise<boolean> =>
    maintenance.inContact &&
    engine.cluster.ping().then(
      () => true,
      () => false,
    );

  const open = { config: { need: { role: "anyone" } } } as const;
  app.get("/healthz", open, () => ({ status: "alive" }));
  app.get("/readyz", open, async (_request, reply) => {
    if (await answers()) return { status: "ready", database: "reachable", installation };
    return reply
      .status(503)
      .header("retry-after", "2")
      .send({ status: "not ready", database: "unreachable", outage: maintenance.seesOutage, installation });
  });
  app.get("/health", open, async (_request, reply) => {
    if (await answers()) return { status: "healthy" };
    return reply
      .status(503)
      .header("retry-after", "2")
      .send({ status: "unhealthy", error: "the database does not answer", code: "DATABASE_UNAVAILABLE" });
  });
}
