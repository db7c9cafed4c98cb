import { firingOutcomes, runStatuses, scheduleActions, triggers } from "@millrace/model";
import { z } from "zod";
import { backfillFlow, backfillShape, firingsOf, suspendFlow } from "../operations/schedules.ts";
import { listQueues } from "../views/queues.ts";
import { listSchedules } from "../views/schedules.ts";
import { noInput, nothing, type Route, route } from "./route.ts";

const time = z.number().describe("Milliseconds since 1970");
const action = z.enum(scheduleActions);

const firingShape = z.object({
  flowKey: z.string(),
  action,
  plannedAt: time,
  lastPlannedAt: time,
  times: z.number().describe("How many planned times it stands for, from plannedAt to lastPlannedAt"),
  outcome: z.enum(firingOutcomes),
  reason: z.string().nullable(),
  runId: z.string().nullable().describe("The run that it started"),
});

const scheduleShape = z.object({
  flow: z.string(),
  expressions: z.array(z.object({ action, expression: z.string(), timeZone: z.string(), next: time.nullable() })),
  next: time.nullable().describe("Its next start, unless it is suspended"),
  suspended: z.boolean(),
  missed: z.array(firingShape).describe("The last few firings of the past week that were missed or failed"),
});

const queuedRuns = z
  .array(
    z.object({
      id: z.string(),
      chosenId: z.string().nullable(),
      flowKey: z.string(),
      flowName: z.string(),
      status: z.enum(runStatuses),
      trigger: z.enum(triggers),
      scheduledAt: time.nullable(),
      queuedAt: time,
      startedAt: time.nullable(),
    }),
  )
  .describe("The first 100, in order");

const queueShape = z.object({
  name: z.string(),
  limit: z.number().nullable().describe("Null is no limit"),
  activeCount: z.number(),
  waitingCount: z.number(),
  active: queuedRuns,
  waiting: queuedRuns,
});

const look = { method: "GET", role: "viewer", ...noInput } as const;

function suspension(verb: string, summary: string, suspended: boolean): Route {
  return route({
    method: "POST",
    path: `/flows/{name}/${verb}`,
    summary,
    role: "operator",
    ...noInput,
    answer: z.object({ suspended: z.boolean() }),
    async handle(call) {
      await suspendFlow(call, call.param("name"), suspended);
      return { suspended };
    },
  });
}

export const scheduleRoutes: Route[] = [
  route({
    ...look,
    path: "/schedules",
    summary: "List the flows that have a schedule or are suspended",
    answer: z.object({ schedules: z.array(scheduleShape) }),
    handle: async (call) => ({ schedules: await listSchedules(call) }),
  }),
  route({
    ...look,
    path: "/flows/{name}/firings",
    summary: "List what became of a flow's last planned times",
    answer: z.object({ firings: z.array(firingShape) }),
    handle: async (call) => ({ firings: await firingsOf(call, call.param("name")) }),
  }),
  suspension("suspend", "Keep a flow's schedule from firing", true),
  suspension("resume", "Let a suspended schedule fire again", false),
  route({
    method: "POST",
    path: "/flows/{name}/backfill",
    summary: "Queue runs for a past range",
    role: "operator",
    query: nothing,
    body: backfillShape,
    answer: z.object({
      times: z.array(
        z.object({
          plannedAt: time,
          runId: z.string().nullable(),
          isNew: z.boolean().describe("False if that time had a run already"),
        }),
      ),
    }),
    handle: async (call, { body }) => ({ times: await backfillFlow(call, call.param("name"), body, call.caller) }),
  }),
  route({
    ...look,
    path: "/queues",
    summary: "List the queues that are configured or hold a run",
    answer: z.object({ queues: z.array(queueShape) }),
    handle: async (call) => ({ queues: await listQueues(call) }),
  }),
];
