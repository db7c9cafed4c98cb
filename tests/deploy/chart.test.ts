import { once } from "node:events";
import { cpSync, readFileSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { ROOT } from "@millrace/testing/millrace";
import { scratch } from "@millrace/testing/scratch";
import { findTool } from "@millrace/testing/tools";
import { describe, expect, test } from "vitest";
import { parse } from "yaml";
import { CHART, find, helm, type Manifest, podOf, render, renderChart, validate, values } from "./chart.ts";

const SETS = {
  "no values": [],
  ...Object.fromEntries(["production", "git", "config-map", "files", "s3"].map((name) => [name, values(name)])),
  "a claim for the store": ["--set", "storage.existingClaim=shared"],
};

const settingsOf = (deployment: Manifest) =>
  Object.fromEntries(
    podOf(deployment).spec.containers[0].env.map((each: Manifest) => [each.name, each.value ?? each.valueFrom]),
  );

const deploymentsOf = (manifests: Manifest[]) => manifests.filter(({ kind }) => kind === "Deployment");

/** The volume that a Deployment's first container can write to at this path. */
function writableAt(deployment: Manifest, path: string): Manifest {
  const { containers, volumes } = podOf(deployment).spec;
  const mount = containers[0].volumeMounts.find((each: Manifest) => each.mountPath === path && !each.readOnly);
  return volumes.find(({ name }: Manifest) => name === mount?.name);
}

function expectRestricted({ spec }: Manifest) {
  expect(spec.securityContext).toMatchObject({ runAsNonRoot: true, seccompProfile: { type: "RuntimeDefault" } });
  for (const volume of spec.volumes)
    expect(Object.keys(volume).join()).toMatch(/^(name|,|emptyDir|configMap|secret|persistentVolumeClaim|ephemeral)+$/);
  for (const { securityContext } of [...spec.containers, ...(spec.initContainers ?? [])]) {
    expect(securityContext).toMatchObject({ allowPrivilegeEscalation: false, capabilities: { drop: ["ALL"] } });
    expect(securityContext.runAsUser ?? spec.securityContext.runAsUser).toBeGreaterThan(0);
  }
}

describe.skipIf(!findTool("helm"))("the chart (needs helm)", () => {
  test.for(Object.entries(SETS))("with %s it lints, validates, and is restricted", async ([, args]) => {
    await helm("lint", "--strict", CHART, ...args);
    const manifests = await render(...args);
    const pods = manifests.map(podOf).filter(Boolean);
    expect(pods.length).toBeGreaterThan(2);
    pods.forEach(expectRestricted);
    for (const manifest of manifests) {
      await validate(manifest);
      expect(manifest.metadata.name).toMatch(/^[a-z][a-z0-9-]{0,62}$/);
      const { selector, podSelector } = manifest.spec ?? {};
      const wanted = (selector ?? podSelector)?.matchLabels ?? selector;
      if (wanted) expect(pods.map((pod) => pod.metadata.labels)).toContainEqual(expect.objectContaining(wanted));
      const { volumes = [], containers = [], initContainers = [] } = podOf(manifest)?.spec ?? {};
      const claims = (manifest.spec?.volumeClaimTemplates ?? []).map((claim: Manifest) => claim.metadata);
      for (const { name } of [...containers, ...initContainers].flatMap((each) => each.volumeMounts ?? []))
        expect([...volumes, ...claims].map((volume) => volume.name)).toContain(name);
    }
  });

  test("that validation finds a wrong type and a misspelt key", async () => {
    const api = find(await render(), "Deployment", "millrace-api");
    await expect(validate({ ...api, spec: { ...api.spec, replicas: "2" } })).rejects.toThrow("replicas");
    podOf(api).spec.containers[0].livenesProbe = {};
    await expect(validate(api)).rejects.toThrow("livenesProbe");
  });

  test("its version is Millrace's", () => {
    const read = (file: string) => parse(readFileSync(join(ROOT, file), "utf8"));
    expect(read(`${CHART}/Chart.yaml`).appVersion).toBe(read("package.json").version);
  });

  test("each pool has its own values over the shared ones", async () => {
    const manifests = await render(...values("production"));
    const names = (kind: string) => manifests.filter((each) => each.kind === kind).map((each) => each.metadata.name);
    expect(names("Deployment")).toEqual(
      ["api", "worker-crunch", "worker-general", "worker-gpu"].map((name) => `millrace-${name}`),
    );
    expect([names("StatefulSet"), names("Secret")]).toEqual([[], []]);

    const gpu = find(manifests, "Deployment", "millrace-worker-gpu");
    expect(gpu.spec.replicas).toBe(0);
    expect(podOf(gpu).spec).toMatchObject({
      terminationGracePeriodSeconds: 3620,
      containers: [{ image: "example.com/millrace-cuda:20261221" }],
    });
    expect(settingsOf(gpu)).toEqual({
      AWS_SECRET_ACCESS_KEY: { secretKeyRef: { name: "aws", key: "secret" } },
      MILLRACE_BASE_CONFIG: "/etc/millrace/base.yaml",
      MILLRACE_DATABASE_CONNECTIONS: "4",
      MILLRACE_DATABASE_URL: { secretKeyRef: { name: "database", key: "uri" } },
      MILLRACE_DRAIN_MS: "3600000",
      MILLRACE_LABELS: "gpu=true,region=eu",
      MILLRACE_QUEUE_LIMITS: "bulk=1000000,reports=2",
      MILLRACE_SLOTS: "2",
      MILLRACE_STORED_LOG_BYTES: "10000000",
      MILLRACE_TZ: "UTC",
      MILLRACE_URL: "http://millrace-witness:3000/jobs",
    });

    const general = find(manifests, "Deployment", "millrace-worker-general");
    expect(settingsOf(general)).toMatchObject({
      MILLRACE_SLOTS: "8",
      MILLRACE_LABELS: "",
      MILLRACE_TZ: "Europe/Berlin",
    });
    // Or every upgrade would undo the autoscaler's choice.
    expect(general.spec).not.toHaveProperty("replicas");
    expect(find(manifests, "ScaledObject", "millrace-worker-general").spec.minReplicaCount).toBe(0);
    expect(names("HorizontalPodAutoscaler")).toEqual(["millrace-worker-crunch"]);
  });

  test("the API and every pool get the bucket and its keys, and no policy keeps them from it", async () => {
    const manifests = await render(...values("s3"));
    const settings = expect.objectContaining({
      MILLRACE_STORAGE_URL: "s3://runs/millrace",
      AWS_ENDPOINT_URL_S3: "https://s3.example.com",
      AWS_REGION: "eu-central-1",
      AWS_ACCESS_KEY_ID: { secretKeyRef: { name: "bucket", key: "AWS_ACCESS_KEY_ID" } },
      AWS_SECRET_ACCESS_KEY: { secretKeyRef: { name: "bucket", key: "AWS_SECRET_ACCESS_KEY" } },
    });
    expect(deploymentsOf(manifests).map(settingsOf)).toEqual(Array(3).fill(settings));
    const policies = manifests.filter(({ kind }) => kind === "NetworkPolicy");
    expect(policies.flatMap(({ spec }) => spec.policyTypes)).toEqual(Array(3).fill("Ingress"));
  });

  test("with an IAM role, no variable hides the service account's credentials", async () => {
    const set = "storage.s3.url=s3://runs,api.serviceAccountName=role,workers.serviceAccountName=role";
    const found = deploymentsOf(await render("--set", set)).map((each) => [
      podOf(each).spec.serviceAccountName,
      Object.keys(settingsOf(each)).filter((name) => /AWS|STORAGE/.test(name)),
    ]);
    expect(found).toEqual(Array(2).fill(["role", ["MILLRACE_STORAGE_URL"]]));
  });

  test("the API and the workers can write to the store's claim", async () => {
    const found = deploymentsOf(await render("--set", "storage.existingClaim=shared")).map((each) => [
      settingsOf(each).MILLRACE_STORAGE_URL,
      writableAt(each, "/storage").persistentVolumeClaim,
    ]);
    expect(found).toEqual(Array(2).fill(["file:///storage", { claimName: "shared" }]));
  });

  test("a pool's data volume replaces the shared one", async () => {
    expect(deploymentsOf(await render(...values("s3"))).map((each) => writableAt(each, "/data"))).toEqual([
      { name: "data", emptyDir: {} },
      { name: "data", emptyDir: { sizeLimit: "20Gi" } },
      { name: "data", ephemeral: expect.anything() },
    ]);
  });

  test("the values of a release from before the store give the same pods as the defaults", async () => {
    const older = await render("--set", "storage=null,workers.dataVolume=null");
    expect(deploymentsOf(older)).toEqual(deploymentsOf(await render()));
  });

  test("every alert reads only this release's job", async () => {
    const { spec } = find(await render(...values("production")), "PrometheusRule", "millrace");
    const selectors = spec.groups[0].rules.flatMap(({ expr }: Manifest) => expr.match(/millrace_\w+(\{[^,}]*)?/g));
    expect(new Set(selectors.map((each: string) => each.replace(/^\w+/, "")))).toEqual(
      new Set(['{job="flows/millrace"']),
    );
  });

  test.for([
    ["worker.replicas=3", /worker/],
    ["workers.pools.gpu.slot=3", /slot/],
    ["workers.slots=0", /slots/],
    ["workers.pools.GPU.slots=1", /GPU/],
    ["basePath=jobs/", /basePath/],
    ["flows.existingClaim=a,flows.git.repo=b", /set only one of/],
    ["storage.s3.url=runs", /url/],
    ["storage.s3.url=s3://runs,storage.existingClaim=a", /only one of storage/],
    ["storage.s3.existingSecret=a", /need storage.s3.url/],
    ["ingress.enabled=true", /needs ingress.host/],
    ["workers.autoscaling.metric=queue", /needs autoscaling.prometheusUrl/],
    ["workers.autoscaling.metric=cpu,workers.autoscaling.minReplicas=0", /minReplicas of 1/],
    ["monitoring.prometheusRule.enabled=true", /needs monitoring.podMonitor/],
  ] as const)("it refuses %s", async ([setting, why]) => {
    const refusal = await render("--set", setting).catch((error) => error.message.replace(/.*\n/, ""));
    expect(refusal).toMatch(why);
  });

  test("generated passwords differ, and an upgrade keeps those that are in the cluster", async (context) => {
    let stored: Manifest[] = [];
    const secrets = { name: "secrets", kind: "Secret", namespaced: true, verbs: ["get"] };
    const discovery: Record<string, object> = {
      "/version": { major: "1", minor: "35", gitVersion: "v1.35.0" },
      "/api": { versions: ["v1"] },
      "/apis": { groups: [] },
      "/api/v1": { groupVersion: "v1", resources: [secrets] },
    };
    // As much of Kubernetes's API as `lookup` needs.
    const server = createServer((request, response) => {
      const path = request.url?.split("?")[0] ?? "";
      const found =
        discovery[path] ?? stored.find(({ metadata }) => path === `/api/v1/namespaces/flows/secrets/${metadata.name}`);
      response.writeHead(found ? 200 : 404, { "content-type": "application/json" }).end(JSON.stringify(found));
    }).listen(0, "127.0.0.1");
    context.onTestFinished(() => void server.close());
    await once(server, "listening");
    const { port }: Manifest = server.address();
    const kubeconfig = JSON.stringify({
      clusters: [{ name: "test", cluster: { server: `http://127.0.0.1:${port}` } }],
      contexts: [{ name: "test", context: { cluster: "test" } }],
      "current-context": "test",
    });
    // Helm looks up the kind of every object that it renders, so this chart has only the Secrets.
    const chart = scratch(context, { kubeconfig });
    const filter = (path: string) => !/templates\/(?!_|secrets)/.test(path);
    cpSync(join(ROOT, CHART), chart, { recursive: true, filter });
    const flags = ["--kubeconfig", join(chart, "kubeconfig"), "--dry-run=server", "--disable-openapi-validation"];
    const renderSecrets = (...more: string[]) => renderChart(chart, [...flags, ...more]);

    const [first, second] = [await renderSecrets(), await renderSecrets()];
    expect(new Set([...first, ...second].map(({ data }) => data.password)).size).toBe(4);
    stored = first;
    expect(await renderSecrets("--is-upgrade")).toEqual(first);
    const changed = await renderSecrets("--is-upgrade", "--set", "auth.password=new");
    expect(atob(find(changed, "Secret", "millrace-auth").data.password)).toBe("new");
  });
});
