import { protocolStepStatus, protocolStepStatuses } from "@millrace/model";
import { z } from "zod";
import { fewEntries } from "../input.ts";
import { acceptStage } from "../operations/post-stage.ts";
import { postedCache } from "./posted-cache.ts";
import { nothing, type Route, route } from "./route.ts";

const plainText = z
  .string()
  .refine((text) => !text.includes("\0") && !/\p{Surrogate}/u.test(text), "must not hold NUL or half a character");

const env = z
  .record(z.string().regex(/^[A-Za-z_]\w*$/, "must be the name of a variable: letters, digits and _"), plainText)
  .refine(({ MAXQ_STEP_TIMEOUT: limit = "" }) => Number(limit) >= 0, {
    error: "must be a number of seconds",
    path: ["MAXQ_STEP_TIMEOUT"],
  });

const stepShape = z.object({
  id: z.string(),
  name: z.string(),
  dependsOn: z.array(z.string()).default([]),
  maxRetries: z.int().min(0).default(0),
  env: fewEntries(env).default({}),
  onWorkerLost: z.enum(["rerun", "fail"]).default("rerun"),
  cache: postedCache.optional(),
});

export const stageRoutes: Route[] = [
  route({
    method: "POST",
    path: "/runs/{id}/steps",
    summary: "Post a stage",
    role: "operator",
    forScripts: true,
    status: 201,
    query: nothing,
    body: z.object({ stage: plainText.min(1), final: z.boolean(), steps: z.array(stepShape) }),
    answer: z.object({
      stage: z.string(),
      scheduled: z.number(),
      steps: z.array(z.object({ id: z.string(), name: z.string(), status: z.enum(protocolStepStatuses) })),
    }),
    async handle(call, { body }) {
      const steps = body.steps.map(({ id, dependsOn, ...step }) => ({ ...step, key: id, needs: dependsOn }));
      const scheduled = await acceptStage(
        call,
        call.param("id"),
        { name: body.stage, final: body.final, steps },
        call.caller,
      );
      return {
        stage: body.stage,
        scheduled: scheduled.length,
        steps: scheduled.map(({ key, name, status }) => ({ id: key, name, status: protocolStepStatus(status) })),
      };
    },
    async onRefusal({ engine, attempt, caller, param }, refusal) {
      if (attempt?.runId === param("id") && refusal.kind !== "unauthenticated")
        await engine.stages.noteRefusal(attempt.runId, { message: refusal.message }, caller);
    },
  }),
];
