import { randomUUID } from "node:crypto";
import type { AttemptResult, Claim, Plan } from "@millrace/model";
import fc from "fast-check";
import { expect, test } from "vitest";
import { enrol } from "../src/cluster/membership.ts";
import type { Engine } from "../src/engine.ts";
import { getRun } from "../src/queries/runs.ts";
import { createRun } from "../src/transitions/create-run.ts";
import { finishAttempt } from "../src/transitions/finish-attempt.ts";
import { pauseRun, resumeRun } from "../src/transitions/pause-run.ts";
import { postStage } from "../src/transitions/post-stage.ts";
import { retryRun } from "../src/transitions/retry-run.ts";
import { startAttempt } from "../src/transitions/start-attempt.ts";
import { stopRun } from "../src/transitions/stop-run.ts";
import { freshEngine } from "./support.ts";

// The test plays the workers, so that the seed decides the order of everything.

type Graph = { key: string; needs: string[] }[];

const graphs = fc.array(fc.array(fc.nat(), { maxLength: 3 }), { minLength: 1, maxLength: 12 }).map((picks) =>
  picks
    .map((above, index) => ({
      key: `s${index}`,
      needs: index === 0 ? [] : [...new Set(above.map((pick) => `s${pick % index}`))],
    }))
    .reverse(),
);

const kinds = ["start", "start", "start", "again", "succeed", "succeed", "fail", "retry", "stop", "pause"] as const;
const moves = fc.array(fc.tuple(fc.constantFrom(...kinds), fc.nat()), { minLength: 15, maxLength: 60 });

function planOf(graph: Graph, kind: "called" | "declared"): Plan {
  if (kind === "called") return { rules: { kind }, steps: [] };
  return {
    rules: { kind, opening: [], closing: [], placement: "spread" },
    steps: graph.map((step) => ({ ...step, follows: [], onWorkerLost: "rerun", toleratesLoss: false })),
  };
}

async function takeTickets({ db }: Engine) {
  const rows = await db.session.send("delete from graphile_worker._private_jobs returning id, payload::text");
  return rows.toSorted((a, b) => a.id - b.id).map(({ payload }) => JSON.parse(payload));
}

test.for(["called", "declared"] as const)(
  "each step of a %s flow succeeds once, after its dependencies, through failures, aborts and retries",
  async (kind, context) => {
    const engine = await freshEngine(context);
    const worker = { id: randomUUID(), name: "w", host: "here", pid: 1, labels: {}, slots: 99, solo: false };
    const { seat } = await enrol(engine, worker);
    const taker = () => ({ ...worker, seat, pinnedOnly: false, attemptId: randomUUID() });
    const seen = new Set<string>();

    const property = fc.asyncProperty(graphs, moves, async (graph, script) => {
      const flow = { flowKey: "f", flowName: "f", path: "/f", plan: planOf(graph, kind), queue: { name: "f" } };
      const { id: runId } = (await createRun(engine, { flow, trigger: "api" })).run;
      const tickets: { runId: string; stepId: string }[] = [];
      const used: typeof tickets = [];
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
        const isFirstCall = step.script?.kind === "call" && !step.script.failedStage && !step.script.completedStage;
        if (isFirstCall && !doomed.has(claim)) {
          const steps = graph.map((each) => ({
            ...each,
            name: "x",
            maxRetries: 0,
            env: {},
            onWorkerLost: "rerun" as const,
          }));
          await postStage(engine, runId, { name: "all", final: true, steps }, { attemptId, requestId: randomUUID() });
        }
        let verdict: AttemptResult = { kind: "end", status: "succeeded" };
        if (doomed.has(claim)) verdict = { kind: "end", status: "aborted" };
        else if (step.role === "step" && wish === "fail") verdict = { kind: "end", status: "failed" };
        else if (step.role === "step" && wish === "retry")
          verdict = { kind: "again", why: "retry", status: "failed", delayMs: 0 };
        else if (step.role === "step") succeeded.push(step.key);
        const report = {
          runId,
          stepId: step.id,
          attemptId,
          workerId: worker.id,
          collecting: false,
          verdict,
          chunks: [],
        };
        began((await finishAttempt(engine, report, pick % 2 ? taker() : undefined)).next);
        if (pick % 5 === 0) expect((await finishAttempt(engine, report)).recorded).toBe(false);
      };

      const play = async (move: (typeof kinds)[number], pick: number) => {
        const { status, endedAt } = await getRun(engine, runId);
        tickets.push(...(await takeTickets(engine)));
        if (endedAt !== null && status !== "succeeded" && move === "start") {
          seen.add(`retry of a run that ${status}`);
          await retryRun(engine, runId, {});
          mayStart = true;
        } else if (status === "paused" && (move === "pause" || move === "again")) {
          await resumeRun(engine, runId);
          mayStart = true;
        } else if (move === "pause" && status === "running" && mayStart) {
          seen.add("pause");
          await pauseRun(engine, runId);
          mayStart = false;
        } else if (move === "stop" && endedAt === null) {
          await stopRun(engine, runId, { force: false });
          for (const claim of live) doomed.add(claim);
          mayStart = false;
        } else if (move === "start" || move === "again") {
          const [ticket] = move === "start" ? tickets.splice(pick % tickets.length, 1) : [used[pick % used.length]];
          if (ticket) began(await startAttempt(engine, ticket, taker()));
          if (ticket) used.push(ticket);
        } else if (move !== "pause" && move !== "stop") await finish(pick, move);
        return status;
      };

      for (const [move, pick] of script) await play(move, pick);
      if ((await getRun(engine, runId)).status === "paused") await play("pause", 0);
      for (let turn = 0; (await play(live.length > 0 ? "succeed" : "start", turn)) !== "succeeded"; turn += 1)
        expect(turn, "the run is stuck").toBeLessThan(150);
      expect(succeeded.toSorted()).toEqual(graph.map(({ key }) => key).toSorted());
    });
    await fc.assert(property, { seed: 2, numRuns: 25 });
    expect([...seen].sort()).toEqual(["pause", "retry of a run that aborted", "retry of a run that failed"]);
  },
);
