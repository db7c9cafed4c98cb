import { randomUUID } from "node:crypto";
import { type AttemptResult, type Claim, scriptRules } from "@millrace/model";
import fc from "fast-check";
import { expect, test } from "vitest";
import { freshEngine, planOf, playWorker, startRun } from "./support.ts";

// The test plays the workers, so that the seed decides the order of everything. It takes turns between two
// replicas, and its larger graphs are loaded in part, which the model test can only imitate.

const graphs = fc
  .array(fc.array(fc.nat(), { maxLength: 3 }), { minLength: 1, maxLength: 24, size: "max" })
  .map((picks) =>
    picks
      .map((above, index) => ({
        key: `s${index}`,
        needs: index === 0 ? [] : [...new Set(above.map((pick) => `s${pick % index}`))],
      }))
      .reverse(),
  );

const kinds = ["start", "start", "start", "again", "succeed", "succeed", "fail", "retry", "stop", "pause"] as const;
const moves = fc.array(fc.tuple(fc.constantFrom(...kinds), fc.nat()), { minLength: 15, maxLength: 60 });

const MISCOUNTED = `select id from millrace.runs run where (open_steps, ready_steps, queued_steps, live_steps) <> (
  select count(*) filter (where ended_at is null), count(*) filter (where status = 'ready'),
    count(*) filter (where status = 'queued'), count(*) filter (where live) from millrace.steps where run_id = run.id)`;

test.for(["script", "YAML"] as const)(
  "each step of a %s flow succeeds once, after its dependencies, through failures, aborts and retries",
  async (kind, context) => {
    const { engine, db, send } = await freshEngine(context);
    const replicas = [engine, (await freshEngine(context, db.url)).engine];
    const { claimant, reportOf } = await playWorker(engine);
    const takeJobs = async () => {
      const rows = await send("delete from graphile_worker._private_jobs returning id, payload::text");
      return rows.toSorted((a, b) => a.id - b.id).map(({ payload }) => JSON.parse(payload));
    };
    const seen = new Set<string>();

    const property = fc.asyncProperty(graphs, moves, async (graph, script) => {
      const runId = await startRun(engine, kind === "script" ? planOf([], scriptRules) : planOf(graph));
      const jobs: { runId: string; stepId: string }[] = [];
      const used: typeof jobs = [];
      const live: Claim[] = [];
      const doomed = new Set<Claim>();
      const succeeded: string[] = [];
      let mayStart = true;

      const began = (claim: Claim | undefined) => {
        if (!claim) return;
        const { key, role } = claim.step;
        expect(mayStart, `${key} began in a run that was stopped or paused`).toBe(true);
        expect(live.map(({ step }) => step.id)).not.toContain(claim.step.id);
        live.push(claim);
        if (role !== "step") return;
        expect(succeeded).not.toContain(key);
        expect(succeeded).toEqual(expect.arrayContaining(graph.find((step) => step.key === key)?.needs ?? []));
      };

      const finish = async (pick: number, wish: "succeed" | "fail" | "retry") => {
        const [claim] = live.splice(pick % live.length, 1);
        if (!claim) return;
        const { attemptId, step } = claim;
        const isFirstCall = step.spec.kind === "call" && !step.spec.failedStage && !step.spec.completedStage;
        if (isFirstCall && !doomed.has(claim)) {
          const steps = graph.map((each) => ({
            ...each,
            name: "x",
            maxRetries: 0,
            env: {},
            onWorkerLost: "rerun" as const,
          }));
          await engine.stages.post(
            runId,
            { posted: { name: "all", final: true, steps } },
            { attemptId, requestId: randomUUID() },
          );
        }
        let result: AttemptResult = { kind: "end", status: "succeeded" };
        if (doomed.has(claim)) result = { kind: "end", status: "aborted" };
        else if (step.role === "step" && wish === "fail") result = { kind: "end", status: "failed" };
        else if (step.role === "step" && wish === "retry")
          result = { kind: "again", why: "retry", status: "failed", delayMs: 0 };
        else if (step.role === "step") succeeded.push(step.key);
        const report = reportOf(claim, result);
        const { attempts } = replicas[pick % 7 === 0 ? 1 : 0];
        began((await attempts.finish({ ...report, claimant: pick % 2 ? claimant() : undefined })).next);
        if (pick % 5 === 0) expect((await attempts.finish(report)).recorded).toBe(false);
      };

      const play = async (move: (typeof kinds)[number], pick: number) => {
        const { status, endedAt } = await engine.runs.get(runId);
        jobs.push(...(await takeJobs()));
        if (endedAt !== null && status !== "succeeded" && move === "start") {
          seen.add(`retry of a run that ${status}`);
          await engine.runs.retry(runId, {});
          mayStart = true;
        } else if (status === "paused" && (move === "pause" || move === "again")) {
          await engine.runs.resume(runId, {});
          mayStart = true;
        } else if (move === "pause" && status === "running" && mayStart) {
          seen.add("pause");
          await replicas[1].runs.pause(runId, {});
          mayStart = false;
        } else if (move === "stop" && endedAt === null) {
          await replicas[pick % 2].runs.stop(runId, { force: false });
          for (const claim of live) doomed.add(claim);
          mayStart = false;
        } else if (move === "start" || move === "again") {
          const [job] = move === "start" ? jobs.splice(pick % jobs.length, 1) : [used[pick % used.length]];
          if (job) began(await engine.attempts.start(job, claimant()));
          if (job) used.push(job);
        } else if (move !== "pause" && move !== "stop") await finish(pick, move);
        return status;
      };

      for (const [move, pick] of script) await play(move, pick);
      expect(await send(MISCOUNTED)).toEqual([]);
      if ((await engine.runs.get(runId)).status === "paused") await play("pause", 0);
      for (let turn = 0; (await play(live.length > 0 ? "succeed" : "start", turn)) !== "succeeded"; turn += 1)
        expect(turn, "the run is stuck").toBeLessThan(150);
      expect(succeeded.toSorted()).toEqual(graph.map(({ key }) => key).toSorted());
    });
    await fc.assert(property, { seed: 2, numRuns: 15 });
    expect([...seen].sort()).toEqual(["pause", "retry of a run that aborted", "retry of a run that failed"]);
  },
);
