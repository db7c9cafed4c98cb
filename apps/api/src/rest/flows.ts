import { givenParams } from "@millrace/flows";
import { Refusal } from "@millrace/model";
import { z } from "zod";
import { flowSummary } from "../catalog.ts";
import { anyJson } from "../input.ts";
import { findFlow, requireValid } from "../operations/flows.ts";
import { startRun } from "../operations/start.ts";
import { runBody } from "./bodies.ts";
import { type Call, noInput, nothing, type Route, route } from "./route.ts";
import { type RunBody, runShape } from "./shapes.ts";

const triggerShape = z.object({
  input: anyJson.optional().describe("For a script flow to read"),
  metadata: anyJson.optional(),
  params: anyJson.optional().describe("A YAML flow's parameters: an object, a list, or their text form"),
  runId: z.string().optional().describe("A second id for the run, unique within its flow"),
  enqueue: z.boolean().optional().describe("Wait for room in the queue even if no limit is written"),
  queue: z.string().min(1).optional(),
  noCache: z.boolean().optional().describe("Run every step, even if the cache has its result"),
});

const trigger = {
  method: "POST",
  role: "operator",
  forScripts: true,
  startsFlow: true,
  status: 201,
  headers: { "Idempotency-Key": "Repeating a request with the same key gives the same run" },
  query: nothing,
  answer: runShape,
} as const;

async function start(call: Call, flowKey: string, body: z.output<typeof triggerShape>): Promise<RunBody> {
  const idempotencyKey = call.request.headers["idempotency-key"];
  if (Array.isArray(idempotencyKey) || idempotencyKey === "" || (idempotencyKey?.length ?? 0) > 255) {
    throw new Refusal("invalid", "INVALID_REQUEST", "Idempotency-Key must have 1 to 255 characters");
  }
  const flow = requireValid(await findFlow(call.catalog, flowKey));
  const { input, metadata, queue, noCache, runId: chosenId } = body;
  const options = {
    input,
    metadata,
    queue,
    noCache,
    chosenId,
    idempotencyKey,
    params: givenParams({ json: body.params ?? undefined }, call.settings.limits),
  };
  const mode = body.enqueue ? "enqueue" : "start";
  const { run, repeated } = await startRun(call, flow, { ...options, mode, trigger: "api" }, call.caller);
  if (repeated) call.reply.header("idempotent-replayed", "true");
  return runBody(run);
}

const flowShape = z.object({
  name: z.string(),
  path: z.string(),
  kind: z.enum(["script", "yaml"]),
  steps: z.array(z.string()),
  title: z.string().optional(),
  description: z.string().optional(),
  tags: z.array(z.string()),
  errors: z.array(z.object({ file: z.string(), line: z.number(), column: z.number(), message: z.string() })).optional(),
});

export const flowRoutes: Route[] = [
  route({
    method: "GET",
    path: "/flows",
    summary: "List the flows",
    role: "viewer",
    forScripts: true,
    ...noInput,
    answer: z.object({ flows: z.array(flowShape) }),
    async handle({ catalog }) {
      const flows = (await catalog.list()).map(flowSummary).map((flow): z.input<typeof flowShape> => {
        const errors = flow.problems.filter(({ severity }) => severity === "error");
        return {
          name: flow.key,
          path: flow.path,
          kind: flow.kind === "script" ? "script" : "yaml",
          steps: flow.stepNames,
          title: flow.title ?? (flow.name === flow.key ? undefined : flow.name),
          description: flow.description ?? undefined,
          tags: flow.tags,
          errors:
            errors.length > 0
              ? errors.map(({ file, line, column, message }) => ({ file, line, column, message }))
              : undefined,
        };
      });
      return { flows };
    },
  }),
  route({
    ...trigger,
    path: "/flows/{name}/runs",
    summary: "Start a run of a flow",
    body: triggerShape,
    handle: (call, { body }) => start(call, call.param("name"), body),
  }),
  route({
    ...trigger,
    path: "/runs",
    summary: "Start a run",
    body: triggerShape.extend({ flowName: z.string().min(1) }),
    handle: (call, { body }) => start(call, body.flowName, body),
  }),
];
