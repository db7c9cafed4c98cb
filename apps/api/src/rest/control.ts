import { z } from "zod";
import { fewEntries } from "../input.ts";
import { answer } from "../operations/answer.ts";
import { retryStep } from "../operations/retry.ts";
import { stepBody } from "./bodies.ts";
import { type Call, noInput, type Route, route } from "./route.ts";
import { currentRun } from "./runs.ts";
import { type RunBody, runShape, type StepBody, stepShape } from "./shapes.ts";

// A worker may start the work before it is read back, but the protocol promises a response that shows it as pending.

const notBegun = { error: undefined, terminationReason: undefined, completedAt: undefined, durationMs: undefined };

async function pendingRun(call: Call): Promise<RunBody> {
  return { ...(await currentRun(call)), ...notBegun, status: "pending", state: "queued" };
}

function pendingStep(step: StepBody): StepBody {
  const results = {
    startedAt: undefined,
    exitCode: undefined,
    fields: undefined,
    output: undefined,
    outputs: undefined,
  };
  return { ...step, ...notBegun, ...results, status: "pending", state: "pending", retryCount: 0 };
}

const action = { method: "POST", role: "operator", ...noInput } as const;
const message = z.string();
const scalar = z.union([z.string(), z.number(), z.boolean()]).transform(String);

function answerRoute(decision: "approve" | "reject" | "push-back", summary: string, done: string): Route {
  return route({
    ...action,
    path: `/runs/{id}/steps/{stepId}/${decision}`,
    summary,
    answer: z.object({ message }),
    body: z.object({ values: fewEntries(z.record(z.string(), scalar)).default({}), reason: z.string().optional() }),
    async handle(call, { body }) {
      await answer(call, call.param("id"), { key: call.param("stepId"), decision, ...body }, call.caller);
      return { message: done };
    },
  });
}

export const controlRoutes: Route[] = [
  route({
    ...action,
    path: "/runs/{id}/abort",
    summary: "Abort a run",
    forScripts: true,
    body: z.object({ force: z.boolean().default(false).describe("Kill its steps at once") }),
    answer: z.object({ message, processesKilled: z.number(), alreadyCompleted: z.boolean() }),
    async handle({ engine, param, caller }, { body }) {
      const { stoppedSteps, alreadyAborted } = await engine.runs.stop(param("id"), body, caller);
      return {
        message: alreadyAborted ? "Run was aborted already" : "Run aborted",
        processesKilled: stoppedSteps,
        alreadyCompleted: alreadyAborted,
      };
    },
  }),
  route({
    ...action,
    path: "/runs/{id}/retry",
    summary: "Go on with a failed run",
    forScripts: true,
    answer: z.object({ run: runShape, message }),
    async handle(call) {
      await call.engine.runs.retry(call.param("id"), {}, call.caller);
      return { run: await pendingRun(call), message: "Run retry started" };
    },
  }),
  route({
    ...action,
    path: "/runs/{id}/pause",
    summary: "Let running steps finish, and start no more",
    forScripts: true,
    answer: z.object({ message, processesKilled: z.number() }),
    async handle({ engine, param, caller }) {
      await engine.runs.pause(param("id"), {}, caller);
      return { message: "Run paused", processesKilled: 0 };
    },
  }),
  route({
    ...action,
    path: "/runs/{id}/resume",
    summary: "Resume a paused run",
    forScripts: true,
    answer: z.object({ run: runShape, message }),
    async handle(call) {
      await call.engine.runs.resume(call.param("id"), {}, call.caller);
      return { run: await pendingRun(call), message: "Run resumed" };
    },
  }),
  route({
    ...action,
    path: "/runs/{id}/steps/{stepId}/retry",
    summary: "Retry a failed step",
    forScripts: true,
    query: z.object({ cascade: z.stringbool().optional() }),
    body: z.object({ cascadeDownstream: z.boolean().optional() }),
    answer: z.object({ step: stepShape.optional(), cascadedSteps: z.array(stepShape), message }),
    async handle(call, { query, body }) {
      const { engine, param, caller } = call;
      const [runId, key] = [param("id"), param("stepId")];
      const below = (body.cascadeDownstream ?? query.cascade ?? true) ? "unfinished" : "none";
      const keys = [key, ...(await retryStep(call, runId, { key, below }, caller))];
      const steps = (await engine.steps.list({ runId, keys, roles: ["step"] })).map(stepBody).map(pendingStep);
      return {
        step: steps.find(({ id }) => id === key),
        cascadedSteps: steps.filter(({ id }) => id !== key),
        message: "Step retry started",
      };
    },
  }),
  route({
    ...action,
    path: "/runs/{id}/steps/{stepId}/mark",
    summary: "Override a step's result in an ended run",
    body: z.object({ state: z.enum(["succeeded", "failed"]) }),
    answer: z.object({ message }),
    async handle({ engine, param, caller }, { body }) {
      await engine.steps.mark(param("id"), { key: param("stepId"), status: body.state }, caller);
      return { message: `Step marked as ${body.state}` };
    },
  }),
  answerRoute("approve", "Approve a step that waits for a person", "Step approved"),
  answerRoute("reject", "Reject a step that waits for a person, and so its run", "Step rejected"),
  answerRoute("push-back", "Run a waiting step again, from where its flow says", "Step pushed back"),
];
