import type { RunPatch, RunRow } from "@millrace/engine";
import type { ProtocolRunStatus } from "@millrace/model";
import { protocolRunStatus, protocolRunStatuses, runStatuses } from "@millrace/model";
import { z } from "zod";
import { anyJson } from "../input.ts";
import { historyId } from "../operations/identity.ts";
import { collectedOutputs } from "../operations/outputs.ts";
import { explainRun } from "../views/waiting.ts";
import { auditBody, auditShape } from "./access.ts";
import { runBodies, runBody, stageBody } from "./bodies.ts";
import { type Call, noInput, nothing, type Route, route } from "./route.ts";
import { pageLimit, pageShape, type RunBody, runShape, sortBy, stageShape, wholeNumber } from "./shapes.ts";

async function explainedRun(call: Call, run: RunRow): Promise<RunBody> {
  const [body = runBody(run)] = await runBodies(call, [run]);
  return { ...body, waiting: await explainRun(call.engine, run) };
}

export async function currentRun(call: Call): Promise<RunBody> {
  return explainedRun(call, await call.engine.runs.get(call.param("id")));
}

const engineStatuses = {
  pending: "queued",
  running: "running",
  paused: "paused",
  completed: "succeeded",
  failed: "failed",
} as const;

/** One of MaxQ's statuses stands for several of ours, and asking for the one that a run has changes nothing. */
function statusChange(word: ProtocolRunStatus): RunPatch["status"] {
  return { to: engineStatuses[word], unless: runStatuses.filter((each) => protocolRunStatus(each) === word) };
}

const reading = { method: "GET", role: "viewer", ...noInput } as const;

export const runRoutes: Route[] = [
  route({
    ...reading,
    path: "/runs",
    summary: "List runs",
    forScripts: true,
    query: z.object({
      flowName: z.string().optional(),
      status: z.enum(protocolRunStatuses).optional(),
      state: z.enum(runStatuses).optional(),
      limit: pageLimit(20, 100),
      offset: wholeNumber.default(0),
      sortBy,
      sortOrder: z.enum(["desc", "asc"]).default("desc"),
    }),
    answer: z.object({ data: z.array(runShape), runs: z.array(runShape), pagination: pageShape }),
    async handle(call, { query: { flowName, status, state, limit, offset, sortBy, sortOrder } }) {
      const statuses = runStatuses.filter(
        (each) => (status ?? protocolRunStatus(each)) === protocolRunStatus(each) && (state ?? each) === each,
      );
      const filter = {
        flowId: flowName && (await historyId(call, flowName)),
        statuses: status || state ? statuses : undefined,
      };
      const paging = { limit, offset, sortBy, descending: sortOrder === "desc" };
      const [rows, total] = await Promise.all([call.engine.runs.list(filter, paging), call.engine.runs.count(filter)]);
      const runs = await runBodies(call, rows);
      return { data: runs, runs, pagination: { total, limit, offset } };
    },
  }),
  route({
    ...reading,
    path: "/runs/{id}",
    summary: "Get a run with its stages",
    forScripts: true,
    answer: runShape.extend({
      stages: z.array(stageShape),
      audit: z.array(auditShape).optional().describe("Who did what to it, newest first"),
      warnings: z.array(z.string()).optional().describe("Which of its files are not copied, or were left behind"),
    }),
    async handle(call) {
      const run = await call.engine.runs.get(call.param("id"));
      const [body, stages, audit, warnings] = await Promise.all([
        explainedRun(call, run),
        call.engine.stages.list(run.id),
        call.attempt ? undefined : call.engine.audit.ofRun(run.id),
        call.attempt ? undefined : call.engine.files.warnings(run),
      ]);
      return { ...body, stages: stages.map(stageBody), audit: audit?.map(auditBody), warnings };
    },
  }),
  route({
    method: "PATCH",
    path: "/runs/{id}",
    summary: "Describe a run, or end it",
    role: "operator",
    forScripts: true,
    query: nothing,
    body: z
      .object({
        name: z.string(),
        description: z.string(),
        output: anyJson,
        error: anyJson,
        status: z.enum(protocolRunStatuses),
      })
      .partial()
      .refine(
        (body) => Object.keys(body).length > 0,
        "give at least one of name, description, output, error and status",
      ),
    answer: runShape,
    async handle(call, { body }) {
      await call.engine.runs.patch(
        call.param("id"),
        { ...body, status: body.status && statusChange(body.status) },
        call.caller,
      );
      return currentRun(call);
    },
  }),
  route({
    ...reading,
    path: "/runs/{id}/outputs",
    summary: "Get a YAML run's collected outputs",
    answer: z.object({ metadata: z.record(z.string(), z.string()), outputs: z.record(z.string(), z.string()) }),
    handle: async (call) => collectedOutputs(call, await call.engine.runs.get(call.param("id"))),
  }),
  route({
    ...reading,
    path: "/runs/{id}/children",
    summary: "List a run's child runs",
    answer: z.object({ runs: z.array(runShape.extend({ parentStep: z.string() })) }),
    async handle({ engine, param }) {
      const children = await engine.runs.children((await engine.runs.get(param("id"))).id);
      return { runs: children.map((child) => ({ ...runBody(child), parentStep: child.parentStepKey ?? "" })) };
    },
  }),
];
