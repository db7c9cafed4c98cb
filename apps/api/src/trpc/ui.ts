import { z } from "zod";
import { findFlow, flowOfRun } from "../operations/flows.ts";
import { historyId } from "../operations/identity.ts";
import { flowOutline, stepOutline } from "../views/outline.ts";
import { router, viewer } from "./base.ts";

const STRIP_RUNS = 12;
const GRID_RUNS = 40;
const GRID_STEPS = 100;

/** These queries return data in the shapes that the pages draw. */
export const uiRouter = router({
  outline: viewer
    .input(z.object({ flow: z.string() }))
    .query(async ({ ctx, input }) => flowOutline(await findFlow(ctx.services.catalog, input.flow))),

  /** The last run of every flow, and how many are active. */
  activity: viewer.query(async ({ ctx: { services } }) => {
    const [last, active] = await Promise.all([
      services.engine.history.lastRuns(),
      services.engine.history.activeCounts(),
    ]);
    return { last, active };
  }),

  recentRuns: viewer
    .input(z.object({ names: z.array(z.string()).max(100) }))
    .query(({ ctx, input }) => ctx.services.engine.history.recentRuns(input.names, STRIP_RUNS)),

  /** A flow's last runs, newest first, and their steps. */
  history: viewer.input(z.object({ flow: z.string() })).query(async ({ ctx: { services }, input }) => {
    const runs = await services.engine.history.ofFlow(await historyId(services, input.flow), GRID_RUNS);
    const ids = runs.map(({ id }) => id);
    return { runs, steps: await services.engine.history.leadingSteps(ids, GRID_STEPS), stepLimit: GRID_STEPS };
  }),

  /** A step of a YAML run, as it was written when the run was recorded. */
  step: viewer
    .input(z.object({ id: z.string(), key: z.string(), isHandler: z.boolean() }))
    .query(async ({ ctx: { services }, input }) => {
      const { definition } = await flowOfRun(services, await services.engine.runs.get(input.id));
      if (definition.kind !== "declared") return null;
      const among = input.isHandler ? Object.values(definition.handlers) : definition.steps;
      const step = among.find(({ name }) => name === input.key);
      return step ? stepOutline(step) : null;
    }),
});
