import { Refusal, streams } from "@millrace/model";
import { z } from "zod";
import { flowSummary } from "../catalog.ts";
import { findFlow } from "../operations/flows.ts";
import { backfillFlow, backfillShape, firingsOf, suspendFlow } from "../operations/schedules.ts";
import { listQueues } from "../views/queues.ts";
import { listSchedules } from "../views/schedules.ts";
import { accessRouter } from "./access.ts";
import { operator, router, viewer } from "./base.ts";
import { editorRouter } from "./editor.ts";
import { filesRouter } from "./files.ts";
import { runsRouter } from "./runs.ts";
import { uiRouter } from "./ui.ts";

export const flowsRouter = router({
  list: viewer.query(async ({ ctx }) => (await ctx.services.catalog.list()).map(flowSummary)),

  get: viewer
    .input(z.object({ key: z.string() }))
    .query(async ({ ctx, input }) => flowSummary(await findFlow(ctx.services.catalog, input.key))),
});

const MAX_BYTES = 4 * 1024 * 1024;

export const logsRouter = router({
  /** A stretch of a log, in base64. A negative `from` counts back from the end. */
  read: viewer
    .input(
      z.object({
        attemptId: z.string(),
        stream: z.enum(streams),
        from: z.int(),
        maxBytes: z.int().min(1).max(MAX_BYTES),
      }),
    )
    .query(async ({ ctx: { services }, input: { attemptId, stream, from, maxBytes } }) => {
      if (!(await services.engine.attempts.find(attemptId)))
        throw new Refusal("not_found", "ATTEMPT_NOT_FOUND", `there is no attempt "${attemptId}"`);
      const slice = await services.engine.logs.read(attemptId, stream, from, maxBytes);
      return { ...slice, data: slice.data.toString("base64") };
    }),
});

export const queuesRouter = router({
  list: viewer.query(({ ctx }) => listQueues(ctx.services)),
});

const ofFlow = z.object({ flow: z.string() });

export const schedulesRouter = router({
  list: viewer.query(({ ctx }) => listSchedules(ctx.services)),

  firings: viewer.input(ofFlow).query(({ ctx, input }) => firingsOf(ctx.services, input.flow)),

  suspend: operator
    .input(ofFlow.extend({ suspended: z.boolean() }))
    .mutation(({ ctx, input }) => suspendFlow(ctx.services, input.flow, input.suspended)),

  backfill: operator
    .input(ofFlow.extend(backfillShape.shape))
    .mutation(({ ctx, input }) => backfillFlow(ctx.services, input.flow, input, ctx.caller)),
});

export const workersRouter = router({
  list: viewer.query(({ ctx }) => ctx.services.engine.workers.list()),

  drain: operator.input(z.object({ id: z.string() })).mutation(async ({ ctx, input }) => {
    if (!(await ctx.services.engine.workers.drain(input.id)))
      throw new Refusal("not_found", "NOT_FOUND", `no live worker has the id "${input.id}"`);
  }),
});

/** What the CLI and the UI call. It is made for them and may change with them; other programs use REST. */
export const appRouter = router({
  flows: flowsRouter,
  runs: runsRouter,
  logs: logsRouter,
  files: filesRouter,
  workers: workersRouter,
  ui: uiRouter,
  editor: editorRouter,
  queues: queuesRouter,
  schedules: schedulesRouter,
  access: accessRouter,
});

export type AppRouter = typeof appRouter;
