import { z } from "zod";
import { noInput, type Route, route } from "./route.ts";

const workerShape = z.object({
  id: z.string(),
  name: z.string(),
  status: z.enum(["live", "stopped", "lost"]),
  draining: z.boolean(),
  fault: z.string().optional().describe("Why it takes no steps"),
  labels: z.record(z.string(), z.string()),
  slots: z.number(),
  busySlots: z.number(),
  heartbeatAt: z.number(),
});

export const workerRoutes: Route[] = [
  route({
    method: "GET",
    path: "/workers",
    summary: "List the workers",
    role: "viewer",
    ...noInput,
    answer: z.object({ workers: z.array(workerShape) }),
    async handle({ engine }) {
      const workers = (await engine.workers.list()).map(
        ({ id, name, status, draining, fault, labels, slots, running, heartbeatAt }) => ({
          id,
          name,
          status,
          draining,
          labels,
          slots,
          heartbeatAt,
          fault: fault ?? undefined,
          busySlots: running.length,
        }),
      );
      return { workers };
    },
  }),
];
