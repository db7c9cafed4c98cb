import { givenParams } from "@millrace/flows";
import { Refusal, runStatuses } from "@millrace/model";
import { z } from "zod";
import { anyJson, fewEntries } from "../input.ts";
import { answer } from "../operations/answer.ts";
import { findFlow, flowOfRun, requireValid } from "../operations/flows.ts";
import { historyId } from "../operations/identity.ts";
import { collectedOutputs } from "../operations/outputs.ts";
import { retryStep } from "../operations/retry.ts";
import { startAgain, startRun } from "../operations/start.ts";
import { runDetail, runSummary } from "../views/run.ts";
import { explainRun } from "../views/waiting.ts";
import { operator, router, viewer } from "./base.ts";

const ofRun = z.object({ id: z.string() });
const ofStep = ofRun.extend({ key: z.string() });
const time = z.number().min(0).max(1e14);

const startOptions = z.object({
  mode: z.enum(["start", "enqueue", "now"]).default("start"),
  trigger: z.enum(["api", "cli", "restart"]).default("api"),
  chosenId: z.string().optional(),
  name: z.string().min(1).optional(),
  queue: z.string().min(1).optional(),
  noCache: z.boolean().optional(),
  idempotencyKey: z.string().max(255).optional(),
});

export const runsRouter = router({
  list: viewer
    .input(
      z.object({
        flow: z.string().optional(),
        statuses: z.array(z.enum(runStatuses)).max(runStatuses.length).optional(),
        createdFrom: time.optional(),
        createdBefore: time.optional(),
        limit: z.int().min(1).max(1000).default(20),
        offset: z.int().min(0).default(0),
      }),
    )
    .query(async ({ ctx: { services }, input: { flow, limit, offset, ...rest } }) => {
      const filter = { ...rest, flowId: flow && (await historyId(services, flow)) };
      const paging = { limit, offset, sortBy: "createdAt", descending: true } as const;
      const [runs, total] = await Promise.all([
        services.engine.runs.list(filter, paging),
        services.engine.runs.count(filter),
      ]);
      return { runs: runs.map(runSummary), total };
    }),

  /** A flow's run by either of its ids, or its latest. */
  find: viewer
    .input(z.object({ flow: z.string(), id: z.string().optional() }))
    .query(async ({ ctx: { services }, input }) => {
      const { runs } = services.engine;
      const name = (await services.catalog.find(input.flow))?.definition?.name ?? input.flow;
      const id = await historyId(services, input.flow);
      const run = await (input.id === undefined ? runs.latest(id) : runs.find({ id, name }, input.id));
      if (run) return runSummary(run);
      throw new Refusal(
        "not_found",
        "RUN_NOT_FOUND",
        input.id === undefined ? `"${name}" has no runs` : `"${name}" has no run "${input.id}"`,
      );
    }),

  summary: viewer
    .input(ofRun)
    .query(async ({ ctx, input }) => runSummary(await ctx.services.engine.runs.get(input.id))),

  get: viewer.input(ofRun).query(({ ctx, input }) => runDetail(ctx.services, input.id)),

  /** What has happened in a run and its descendants since a time. The run is read first, so its end comes last. */
  progress: viewer.input(ofRun.extend({ since: time })).query(async ({ ctx: { services }, input }) => {
    const run = await services.engine.runs.get(input.id);
    const [attempts, entries] = await services.engine.runs.progress(run.id, input.since);
    const waiting = await explainRun(services.engine, run);
    const counts = { all: run.stepCount, open: run.openSteps };
    return { run: runSummary(run), changedAt: run.changedAt, counts, waiting: waiting ?? null, attempts, entries };
  }),

  entries: viewer.input(ofRun).query(async ({ ctx: { services }, input }) => {
    const run = await services.engine.runs.get(input.id);
    return services.engine.entries.list(run.id, { limit: 1000 });
  }),

  outputs: viewer
    .input(ofRun)
    .query(async ({ ctx, input }) => collectedOutputs(ctx.services, await ctx.services.engine.runs.get(input.id))),

  restartWaitMs: viewer.input(ofRun).query(async ({ ctx: { services }, input }) => {
    const { definition } = await flowOfRun(services, await services.engine.runs.get(input.id));
    return definition.schedule.restartWaitMs;
  }),

  start: operator
    .input(
      startOptions.extend({
        flow: z.string(),
        params: z
          .object({ text: z.string().optional(), args: z.array(z.string()).optional(), json: anyJson.optional() })
          .default({}),
        input: anyJson.optional(),
      }),
    )
    .mutation(async ({ ctx: { services, caller }, input: { flow, params, ...options } }) => {
      const entry = requireValid(await findFlow(services.catalog, flow));
      return runSummary(
        (await startRun(services, entry, { ...options, params: givenParams(params, services.settings.limits) }, caller))
          .run,
      );
    }),

  startAgain: operator
    .input(startOptions.extend(ofRun.shape))
    .mutation(async ({ ctx, input: { id, ...options } }) =>
      runSummary((await startAgain(ctx.services, id, options, ctx.caller)).run),
    ),

  stop: operator
    .input(ofRun.extend({ force: z.boolean().default(false), onlyIfQueued: z.boolean().default(false) }))
    .mutation(({ ctx, input }) => ctx.services.engine.runs.stop(input.id, input, ctx.caller)),

  pause: operator.input(ofRun).mutation(({ ctx, input }) => ctx.services.engine.runs.pause(input.id, {}, ctx.caller)),

  resume: operator.input(ofRun).mutation(({ ctx, input }) => ctx.services.engine.runs.resume(input.id, {}, ctx.caller)),

  retry: operator
    .input(ofRun)
    .mutation(({ ctx, input }) => ctx.services.engine.runs.retry(input.id, { evenIfSucceeded: true }, ctx.caller)),

  retryStep: operator
    .input(ofStep.extend({ below: z.enum(["none", "unfinished", "all"]) }))
    .mutation(({ ctx, input }) => retryStep(ctx.services, input.id, { ...input, evenIfSucceeded: true }, ctx.caller)),

  markStep: operator
    .input(ofStep.extend({ status: z.enum(["succeeded", "failed"]) }))
    .mutation(({ ctx, input }) => ctx.services.engine.steps.mark(input.id, input, ctx.caller)),

  answer: operator
    .input(
      ofStep.extend({
        decision: z.enum(["approve", "reject", "push-back"]),
        values: fewEntries(z.record(z.string(), z.string())).default({}),
        reason: z.string().optional(),
      }),
    )
    .mutation(({ ctx, input }) => answer(ctx.services, input.id, input, ctx.caller)),
});
