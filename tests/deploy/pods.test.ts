import { setTimeout as delay } from "node:timers/promises";
import { Rest } from "@millrace/testing/rest";
import { SuiteScope } from "@millrace/testing/suite-scope";
import { findTool } from "@millrace/testing/tools";
import { until } from "@millrace/testing/until";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { find, type Manifest, render, values } from "./chart.ts";
import { basicAuth, docker, hasEngine, IMAGE, inspect, LEASE_MS, make } from "./docker.ts";
import { Kubelet } from "./kubelet.ts";

describe.skipIf(!hasEngine() || !findTool("helm"))("the chart's pods (needs helm and a Docker Engine)", () => {
  const suite = new SuiteScope();
  let manifests: Manifest[];
  let kubelet: Kubelet;
  let postgres: Awaited<ReturnType<Kubelet["start"]>>;
  let server: typeof postgres;
  let worker: typeof postgres;
  let api: Rest;

  beforeAll(async () => {
    const [repository, tag = "latest"] = IMAGE.split(/:(?=[^/]*$)/);
    const settings = [`image.repository=${repository}`, `image.tag=${tag}`, `env.MILLRACE_LEASE_MS=${LEASE_MS}`];
    const { POSTGRES_IMAGE } = process.env;
    if (POSTGRES_IMAGE) {
      const uid = await docker("run", "--rm", "--entrypoint=id", POSTGRES_IMAGE, "-u", "postgres");
      settings.push(`postgres.image=${POSTGRES_IMAGE}`, `postgres.uid=${uid}`);
    }
    manifests = await render(...values("files"), "--set", settings.join(","));
    kubelet = new Kubelet(suite, manifests, await make(suite, "network"));
    postgres = await kubelet.start("StatefulSet", "millrace-postgres");
    [server, worker] = await Promise.all([
      kubelet.start("Deployment", "millrace-api"),
      kubelet.start("Deployment", "millrace-worker-gpu"),
    ]);
    api = new Rest(`${server.url}/jobs`, basicAuth("admin", kubelet.secret("millrace-auth", "password")));
  });
  afterAll(suite.end);

  test("a flow runs with the values' labels, base configuration and login, on a read-only root", async () => {
    expect((await new Rest(api.url).send("GET", "/runs")).status).toBe(401);
    const run = await api.run("on gpu");
    expect(run).toMatchObject({ state: "succeeded" });
    expect(await api.get(`/runs/${run.id}/steps/say/attempts/1/stdout`)).toBe("from the base as 1000, no password\n");
    expect((await inspect(worker.id)).HostConfig.ReadonlyRootfs).toBe(true);
    expect((await api.get("/workers")).workers).toMatchObject([{ slots: 3, labels: { gpu: "true" } }]);
    expect((await api.get("/queues")).queues).toContainEqual(expect.objectContaining({ name: "reports", limit: 2 }));
  });

  test("`helm test` passes when its flow succeeds, and fails when it fails", async () => {
    const { spec } = find(manifests, "Pod", "millrace-test");
    const [container] = spec.containers;
    const withFlow = (value: string) => ({ ...container, env: [...container.env, { name: "FLOW", value }] });
    expect(
      await Promise.all(
        [container, withFlow("broken"), withFlow("absent")].map((each) => kubelet.complete(spec, each)),
      ),
    ).toEqual([
      { code: 0, log: expect.stringContaining("of script has succeeded") },
      { code: 1, log: expect.stringContaining("of broken has failed") },
      { code: 0, log: expect.stringContaining("no flow named absent") },
    ]);
  });

  test("in an outage of the database pods are alive but not ready, and a step outlasts its lease", async () => {
    expect(find(manifests, "Service", "millrace-witness").spec.publishNotReadyAddresses).toBe(true);
    const id = await api.start("held");
    await until("the step", async () => (await api.attempts(id, "hold")).length > 0);
    await docker("pause", postgres.id);
    try {
      const leaseOver = delay(LEASE_MS);
      for (const pod of [server, worker])
        await until("a failed probe", async () => !(await pod.passes("readinessProbe")));
      await leaseOver;
      expect([await server.passes("livenessProbe"), await worker.passes("livenessProbe")]).toEqual([true, true]);
      await docker("exec", worker.id, "touch", "/tmp/go");
    } finally {
      await docker("unpause", postgres.id);
    }
    await until("the API", () => server.passes("readinessProbe"));
    expect(await api.ended(id)).toMatchObject({ state: "succeeded" });
    expect(await api.attempts(id, "hold")).toHaveLength(1);
  });

  test("both end in good order within their grace periods", async () => {
    await docker("stop", server.id, worker.id);
    for (const { id } of [server, worker]) expect((await inspect(id)).State.ExitCode).toBe(0);
  });
});
