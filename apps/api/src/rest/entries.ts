import { entityTypes, newId } from "@millrace/engine";
import { logLevels } from "@millrace/model";
import { z } from "zod";
import { anyJson } from "../input.ts";
import { logBody } from "./bodies.ts";
import { noInput, type Route, route } from "./route.ts";
import { logShape, pageLimit, wholeNumber } from "./shapes.ts";

const shared = { path: "/runs/{id}/logs", forScripts: true, ...noInput } as const;

export const entryRoutes: Route[] = [
  route({
    ...shared,
    method: "POST",
    summary: "Add an entry to a run's log",
    role: "operator",
    status: 201,
    answer: logShape,
    body: z.object({
      entityType: z.enum(entityTypes),
      entityId: z.string().optional(),
      level: z.enum(logLevels),
      message: z.string().min(1),
      metadata: anyJson.optional(),
    }),
    async handle({ engine, param, caller }, { body: { entityId = null, metadata = null, ...body } }) {
      return logBody(
        await engine.entries.add({ ...body, entityId, metadata, id: caller.requestId ?? newId(), runId: param("id") }),
      );
    },
  }),
  route({
    ...shared,
    method: "GET",
    summary: "List a run's log entries, newest first",
    role: "viewer",
    query: z.object({
      entityType: z.enum(entityTypes).optional(),
      entityId: z.string().optional(),
      level: z.enum(logLevels).optional(),
      before: wholeNumber.optional(),
      after: wholeNumber.optional(),
      limit: pageLimit(100, 1000),
    }),
    answer: z.object({ logs: z.array(logShape), count: z.number() }),
    async handle({ engine, param }, { query }) {
      const logs = (await engine.entries.list((await engine.runs.get(param("id"))).id, query)).map(logBody);
      return { logs, count: logs.length };
    },
  }),
];
