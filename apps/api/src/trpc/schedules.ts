import { z } from "zod";
import { backfillFlow, backfillShape, firingsOf, suspendFlow } from "../operations/schedules.ts";
import { listSchedules } from "../views/schedules.ts";
import { operator, router, viewer } from "./base.ts";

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
