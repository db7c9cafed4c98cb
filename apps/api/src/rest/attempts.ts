import { type AttemptRow, isId } from "@millrace/engine";
import { gapNote, Refusal, type Stream, streams } from "@millrace/model";
import { z } from "zod";
import { sendStream, serverEvent } from "../http/responses.ts";
import { followLog, type LogPiece } from "../operations/follow-log.ts";
import { type Call, noInput, type Route, route } from "./route.ts";
import { attemptShape } from "./shapes.ts";

const reading = { method: "GET", role: "viewer", ...noInput } as const;
const PATH = "/runs/{id}/steps/{stepId}/attempts";

async function attemptsOf({ engine, param }: Call): Promise<AttemptRow[]> {
  const run = await engine.runs.get(param("id"));
  // The UI names a step by its row, since a handler may have the key of a step.
  const byRow = isId(param("stepId")) ? await engine.attempts.list(run.id, param("stepId")) : [];
  if (byRow[0]?.runId === run.id) return byRow;
  return engine.attempts.list(run.id, (await engine.steps.get(run.id, param("stepId"))).id);
}

async function* asBytes(pieces: AsyncIterable<LogPiece>): AsyncGenerator<Buffer | string> {
  for await (const { skipped, data } of pieces) {
    if (skipped > 0) yield gapNote(skipped);
    yield data;
  }
}

async function* asEvents(pieces: AsyncIterable<LogPiece>, signal: AbortSignal): AsyncGenerator<string> {
  for await (const { skipped, data, next } of pieces)
    yield serverEvent("output", { skipped, text: data.toString() }, next);
  if (!signal.aborted) yield serverEvent("end", {});
}

function logRoute(stream: Stream): Route {
  return route({
    ...reading,
    path: `${PATH}/{number}/${stream}`,
    summary: `Get or follow an attempt's ${stream}; the number may be "latest"`,
    headers: { "Last-Event-ID": "With Accept: text/event-stream, resumes after this event" },
    query: z.object({
      offset: z
        .string()
        .regex(/^-?\d{1,15}$/, "must be a whole number")
        .transform(Number)
        .default(0)
        .describe("Negative counts from the end"),
      follow: z.stringbool().default(false),
    }),
    async handle(call, { query }) {
      const number = call.param("number");
      const attempt = (await attemptsOf(call)).findLast(
        (each) => number === "latest" || String(each.number) === number,
      );
      if (!attempt)
        throw new Refusal("not_found", "ATTEMPT_NOT_FOUND", `step "${call.param("stepId")}" has no attempt ${number}`);
      const { accept, "last-event-id": lastEvent } = call.request.headers;
      const wantsEvents = accept?.includes("text/event-stream") ?? false;
      const from = /^\d{1,15}$/.test(String(lastEvent)) ? Number(lastEvent) : query.offset;
      const cursor = { attemptId: attempt.id, stream, from, follow: query.follow || wantsEvents };
      return sendStream(call.reply, wantsEvents ? "text/event-stream" : "text/plain; charset=utf-8", (signal) => {
        const pieces = followLog(call.engine, cursor, signal);
        return wantsEvents ? asEvents(pieces, signal) : asBytes(pieces);
      });
    },
  });
}

export const attemptRoutes: Route[] = [
  route({
    ...reading,
    path: PATH,
    summary: "List a step's attempts",
    answer: z.object({ attempts: z.array(attemptShape) }),
    async handle(call) {
      const attempts = (await attemptsOf(call)).map(({ number, status, workerId, startedAt, ...attempt }) => ({
        number,
        status,
        worker: attempt.workerName,
        workerId,
        startedAt,
        exitCode: attempt.exitCode ?? undefined,
        cachedFrom: attempt.cachedFrom ?? undefined,
        error: attempt.error ?? undefined,
        completedAt: attempt.endedAt ?? undefined,
      }));
      return { attempts };
    },
  }),
  ...streams.map(logRoute),
];
