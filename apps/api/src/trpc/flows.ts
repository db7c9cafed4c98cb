import { z } from "zod";
import { findFlow } from "../operations/flows.ts";
import { flowSummary } from "../views/flow.ts";
import { router, viewer } from "./base.ts";

export const flowsRouter = router({
  list: viewer.query(async ({ ctx }) => (await ctx.services.catalog.list()).map(flowSummary)),

  get: viewer
    .input(z.object({ key: z.string() }))
    .query(async ({ ctx, input }) => flowSummary(await findFlow(ctx.services.catalog, input.key))),
});
