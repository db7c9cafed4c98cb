import { drainWorker } from "@millrace/engine/cluster/membership";
import { listWorkers } from "@millrace/engine/queries/cluster";
import { Refusal } from "@millrace/model";
import { z } from "zod";
import { operator, router, viewer } from "./base.ts";

export const workersRouter = router({
  list: viewer.query(({ ctx }) => listWorkers(ctx.services.engine)),

  drain: operator.input(z.object({ id: z.string() })).mutation(async ({ ctx, input }) => {
    if (!(await drainWorker(ctx.services.engine, input.id)))
      throw new Refusal(404, "NOT_FOUND", `no live worker has the id "${input.id}"`);
  }),
});
