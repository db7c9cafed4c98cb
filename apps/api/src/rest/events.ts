import { setTimeout as delay } from "node:timers/promises";
import { z } from "zod";
import { sendStream, serverEvent } from "../http/responses.ts";
import type { Services } from "../services.ts";
import { fingerprintOf, TOPIC_FORM } from "../topics.ts";
import { nothing, type Route, route } from "./route.ts";

const TICK_MS = 250;
/** A client that hears no pulse knows that its connection has died in silence. */
const PULSE_MS = 5000;

async function* changes(services: Services, topics: string[], gone: AbortSignal): AsyncGenerator<string> {
  const sent = new Map<string, string>();
  let pulsedAt = Number.NEGATIVE_INFINITY;
  while (!gone.aborted) {
    const fingerprints = await Promise.all(
      topics.map(async (topic) => ({ topic, mark: await fingerprintOf(services, topic) })),
    );
    if (performance.now() - pulsedAt >= PULSE_MS) {
      pulsedAt = performance.now();
      yield serverEvent("pulse", { now: Date.now() });
    }
    for (const { topic, mark: fingerprint } of fingerprints) {
      if (fingerprint === undefined || fingerprint === sent.get(topic)) continue;
      sent.set(topic, fingerprint);
      yield serverEvent("change", { topic, mark: fingerprint });
    }
    await delay(TICK_MS);
  }
}

const TOPICS = "flows, schedules, runs, workers, audit, run:ID or log:ATTEMPT_ID";
const topic = z.string().regex(TOPIC_FORM, `must be ${TOPICS}`);

export const eventRoutes: Route[] = [
  route({
    method: "GET",
    path: "/events",
    summary: "Server-sent events: a `change` for each topic at once, and again whenever it changes",
    role: "viewer",
    query: z.object({
      topics: z
        .string()
        .transform((list) => list.split(",").filter(Boolean))
        .pipe(z.array(topic).max(16))
        .default(["runs"])
        .describe(`A list, with commas, of ${TOPICS}`),
    }),
    body: nothing,
    handle: async (call, { query }) =>
      sendStream(call.reply, "text/event-stream", (gone) => changes(call, query.topics, gone)),
  }),
];
