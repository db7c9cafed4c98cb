import { join } from "node:path";
import { Cluster } from "@millrace/testing/cluster";
import { freshDatabase } from "@millrace/testing/database";
import type { Answer } from "@millrace/testing/rest";
import { scratch, type TestScope } from "@millrace/testing/scratch";
import { SuiteScope } from "@millrace/testing/suite-scope";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { Scene, Site } from "../controls/support.ts";
import { launch, serve } from "./builds.ts";
import { type Situation, situations } from "./situations.ts";

type Body = Answer["body"];

const SETTINGS = { MILLRACE_LEASE_MS: "8000", MILLRACE_HEARTBEAT_MS: "500", MILLRACE_SLOTS: "32" };
const KEYED = { "idempotency-key": "monday" };

/** Why something waits depends on the workers that are live, so it is no part of the history. */
function lasting({ waiting: _, ...rest }: Body): Body {
  return rest;
}

/** What the API tells of a run and must go on telling. */
async function readRun(site: Site, id: string, isMoving = false): Promise<Body> {
  const { stages, ...run } = lasting(await site.get(`/runs/${id}`));
  const steps = [];
  for (const step of (await site.get(`/runs/${id}/steps`)).steps) {
    if (isMoving && step.state !== "succeeded") continue;
    steps.push({ step: lasting(step), attempts: await site.attempts(id, step.id) });
  }
  // The release records a child before its turn has come, which a later build need not do.
  const children = (await site.children(id)).filter(({ completedAt }) => completedAt);
  const history = (await site.get(`/runs?flowName=${run.flowName}`)).runs.map((each: Body) => each.id);
  if (isMoving) return { run: { ...run, error: undefined }, steps, children, history };
  // The loss of the release's worker may add a warning to the log of an active run.
  const { logs } = await site.get(`/runs/${id}/logs${run.completedAt ? "" : "?level=info"}`);
  return { run, stages, steps, children, history, logs, outputs: (await site.send("GET", `/runs/${id}/outputs`)).body };
}

async function readRest(site: Site): Promise<Body> {
  return {
    runs: (await site.get("/runs?limit=100")).runs.map(({ id }: Body) => id),
    audit: (await site.get("/audit?limit=1000")).entries,
    schedules: (await site.get("/schedules")).schedules,
  };
}

interface Stored {
  scene: Scene;
  id: string;
  reading: Body;
}

/** Lets the release leave a run in each situation. Its worker is killed, so that some attempts stay running. */
async function fill(test: TestScope, cluster: Cluster) {
  const api = await serve(test, cluster, "release", "api");
  const worker = await serve(test, cluster, "release", "worker", { MILLRACE_URL: api.url });
  const site = new Site(cluster, api.url);
  const stored = new Map<Situation, Stored>();
  const prepare = async (situation: Situation) => {
    const scene = new Scene(test, site);
    stored.set(situation, { scene, id: await situation.prepare(scene), reading: undefined });
  };

  const scheduled = new Scene(test, site);
  scheduled.write("yaml", [{ id: "a" }], { schedule: "0 3 29 2 *" });
  await site.post(`/flows/${scheduled.flow}/suspend`);
  const keyedId = (await site.send("POST", `/flows/${scheduled.flow}/runs`, {}, KEYED)).body.id;
  await site.ended(keyedId);
  await Promise.all(situations.filter(({ isLate }) => !isLate).map(prepare));
  await worker.process.signal("SIGKILL");
  await Promise.all(situations.filter(({ isLate }) => isLate).map(prepare));

  const reads = [...stored].map(async ([{ isMoving }, run]) => {
    run.reading = await readRun(site, run.id, isMoving);
  });
  await Promise.all(reads);
  const rest = await readRest(site);
  await api.process.stop();
  return { stored, rest, scheduledFlow: scheduled.flow, keyedId };
}

async function throughBackup(test: TestScope, old: Cluster): Promise<Cluster> {
  const file = join(scratch(test), "millrace.backup");
  expect(await launch(test, old, "release", ["backup", file]).ended).toMatchObject({ code: 0 });
  const cluster = await Cluster.create(test, { env: { ...SETTINGS, MILLRACE_FLOWS_ROOT: old.flowsRoot } });
  expect(await cluster.command(["restore", file])).toMatchObject({ code: 0 });
  return cluster;
}

describe.for(["database", "backup"])("a %s of the release", (source) => {
  const suite = new SuiteScope();
  let before: Awaited<ReturnType<typeof fill>>;
  let site: Site;
  beforeAll(async () => {
    const old = await Cluster.create(suite, { env: SETTINGS, databaseUrl: await freshDatabase(suite) });
    before = await fill(suite, old);
    const cluster = source === "backup" ? await throughBackup(suite, old) : old;
    site = new Site(cluster, (await serve(suite, cluster, "new", "api")).url);
  });
  afterAll(suite.end);

  function storedIn(situation: Situation): Stored {
    const stored = before.stored.get(situation);
    if (!stored) throw new Error(`${situation.name} was not prepared`);
    return stored;
  }

  const cases = situations.map((situation) => [situation.name, situation] as const);

  // A later build may add members to an answer, so these compare the members that the release gave.
  describe("reads the same", () => {
    test.for(cases)("for %s", async ([, situation]) => {
      const { id, reading } = storedIn(situation);
      expect(reading.run.state).toBe(situation.state);
      expect(await readRun(site, id, situation.isMoving)).toMatchObject(reading);
    });

    test("for the list of runs, the audit trail and a suspended schedule", async () => {
      const { rest, scheduledFlow } = before;
      expect(rest.schedules).toMatchObject([{ flow: scheduledFlow, suspended: true }]);
      expect(await readRest(site)).toMatchObject(rest);
      const { entries } = await site.get(`/audit?flowName=${scheduledFlow}`);
      expect(entries).toMatchObject([{ action: "start" }, { action: "suspend" }]);
    });

    test("for a trigger that is repeated with its key", async () => {
      const { body, headers } = await site.send("POST", `/flows/${before.scheduledFlow}/runs`, {}, KEYED);
      expect([body.id, headers.get("idempotent-replayed")]).toEqual([before.keyedId, "true"]);
    });
  });

  describe("goes on to success", () => {
    beforeAll(async () => {
      await serve(suite, site.cluster, "new", "worker", { MILLRACE_URL: site.url });
    });

    test.concurrent.for(cases)("with %s", async ([, situation]) => {
      const { scene, id } = storedIn(situation);
      await situation.goOn?.(scene, site, id);
      const run = await site.ended(id);
      expect(run.state, run.error?.message).toBe("succeeded");
      const starts = Object.keys(situation.starts).map((label) => [label, scene.starts(label)]);
      expect(Object.fromEntries(starts)).toEqual(situation.starts);
      await situation.verify?.(scene, site, id);
    });
  });
});
