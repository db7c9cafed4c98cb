import { hasEnded, overLimit, protocolStepStatus, protocolStepStatuses, Refusal, stepStatuses } from "@millrace/model";
import { z } from "zod";
import { anyJson, jsonObject, objectOf } from "../input.ts";
import { explainWaits } from "../views/waiting.ts";
import { stepBodies, stepBody } from "./bodies.ts";
import { type Call, nothing, type Route, route } from "./route.ts";
import { pageLimit, pageShape, type StepBody, sortBy, stepShape, wholeNumber } from "./shapes.ts";

const reading = { method: "GET", role: "viewer", forScripts: true, body: nothing } as const;
const writing = { role: "operator", forScripts: true } as const;
const ofRun = z.object({ runId: z.string().optional() });

/** Returns the named run, else the token's run, else the only run that has such a step. */
async function runMeant({ engine, attempt, param }: Call, runId: string | undefined): Promise<string> {
  if (runId !== undefined) return (await engine.runs.get(runId)).id;
  return attempt?.runId ?? engine.steps.runOf(param("stepId"));
}

async function currentStep(call: Call, runId: string): Promise<StepBody> {
  const step = await call.engine.steps.get(runId, call.param("stepId"));
  const isIdle = !hasEnded(step.status) && step.status !== "running";
  const waits = isIdle ? await explainWaits(call.engine, await call.engine.runs.get(runId)) : undefined;
  return (await stepBodies(call, [step], waits?.steps))[0] ?? stepBody(step);
}

export const stepRoutes: Route[] = [
  route({
    ...reading,
    path: "/runs/{id}/steps",
    summary: "List a run's steps",
    query: z.object({
      id: z.string().optional(),
      stage: z.string().optional(),
      status: z.enum(protocolStepStatuses).optional(),
      name: z.string().optional(),
      limit: pageLimit(100, 1000),
      offset: wholeNumber.default(0),
      sortBy,
      sortOrder: z.enum(["asc", "desc"]).default("asc"),
    }),
    answer: z.object({ steps: z.array(stepShape), pagination: pageShape }),
    async handle(call, { query: { id, stage, status, name, limit, offset, sortBy, sortOrder } }) {
      const run = await call.engine.runs.get(call.param("id"));
      const filter = {
        runId: run.id,
        roles: ["step", "handler"] as const,
        name,
        stageName: stage,
        keys: id === undefined ? undefined : [id],
        statuses: status && stepStatuses.filter((each) => protocolStepStatus(each) === status),
      };
      const [steps, total, waits] = await Promise.all([
        call.engine.steps.list(filter, { limit, offset, sortBy, descending: sortOrder === "desc" }),
        call.engine.steps.count(filter),
        explainWaits(call.engine, run),
      ]);
      return { steps: await stepBodies(call, steps, waits.steps), pagination: { total, limit, offset } };
    },
  }),
  route({
    ...reading,
    path: "/steps/{stepId}",
    summary: "Get a step",
    query: ofRun,
    answer: stepShape,
    handle: async (call, { query }) => currentStep(call, await runMeant(call, query.runId)),
  }),
  route({
    ...writing,
    method: "PATCH",
    path: "/steps/{stepId}",
    summary: "Set a step's output or error",
    query: ofRun,
    answer: stepShape,
    body: z.object({ output: anyJson.optional(), error: anyJson.optional() }),
    async handle(call, { query, body }) {
      const runId = await runMeant(call, query.runId);
      await call.engine.steps.patch(
        runId,
        { key: call.param("stepId"), postedOutput: body.output, postedError: body.error },
        call.caller,
      );
      return currentStep(call, runId);
    },
  }),
  route({
    ...writing,
    method: "POST",
    path: "/runs/{id}/steps/{stepId}/fields",
    summary: "Replace a step's fields",
    query: nothing,
    body: z.object({ fields: jsonObject }),
    answer: z.object({ id: z.string(), runId: z.string(), fields: jsonObject, completedAt: z.number().optional() }),
    async handle({ engine, settings: { limits }, param, caller }, { body }) {
      const [runId, id, fields] = [param("id"), param("stepId"), objectOf(body.fields)];
      const bytes = Buffer.byteLength(JSON.stringify(fields));
      if (bytes > limits.fieldsBytes)
        throw new Refusal(
          "invalid",
          "LIMIT_EXCEEDED",
          `fields has ${bytes} bytes; ${overLimit(limits, "fieldsBytes")}`,
        );
      return {
        id,
        runId,
        fields,
        completedAt: (await engine.steps.patch(runId, { key: id, fields }, caller)) ?? undefined,
      };
    },
  }),
  route({
    ...reading,
    path: "/runs/{id}/fields",
    summary: "Get the fields of a run's steps",
    query: z.object({
      stepId: z.string().optional().describe("One, or several with commas"),
      fieldName: z.string().optional(),
    }),
    answer: z.object({
      fields: z.array(
        z.object({
          stepId: z.string(),
          stepName: z.string(),
          stageId: z.string().optional(),
          stageName: z.string(),
          status: z.enum(protocolStepStatuses),
          fields: jsonObject,
          completedAt: z.number().optional(),
        }),
      ),
    }),
    async handle({ engine, param }, { query: { stepId, fieldName } }) {
      const run = await engine.runs.get(param("id"));
      const keys = stepId?.split(",").map((key) => key.trim());
      const entries = (await engine.steps.list({ runId: run.id, roles: ["step"], keys })).flatMap((step) => {
        const { id, name, stage, stageId, status, completedAt } = stepBody(step);
        const chosen = Object.entries(step.fields ?? {}).filter(([key]) => key === (fieldName ?? key));
        if (fieldName !== undefined && chosen.length === 0) return [];
        return {
          stepId: id,
          stepName: name,
          stageId,
          stageName: stage,
          status,
          fields: Object.fromEntries(chosen),
          completedAt,
        };
      });
      return { fields: entries };
    },
  }),
];
