import { stat } from "node:fs/promises";
import { setTimeout as delay } from "node:timers/promises";
import { ifMissing } from "@millrace/files/look";
import type { JsonObject } from "@millrace/model";
import { messageOf, UserError } from "@millrace/model";
import type { Context, Outcome, Spec } from "../executor.ts";
import { exchange, httpMethod, httpUrl, requestHeaders, shownUrl } from "../http/client.ts";
import { chooseOperation } from "../shared/commands.ts";
import { resolvePath } from "../shared/files.ts";
import {
  durationMs,
  filledText,
  LONGEST_TIMER_MS,
  mapOf,
  oneOf,
  parsed,
  readSettings,
  section,
  text,
  whole,
} from "../shared/settings.ts";
import { untilStopped } from "../shared/stopping.ts";

type Wait = (config: JsonObject, context: Context, signal: AbortSignal) => Promise<void>;

const positiveMs = durationMs.refine((ms) => ms > 0, "must be more than 0");
const pollInterval = positiveMs.default(1000);

const timeMs = parsed((written) => {
  const ms = /^\d{4}-\d\d-\d\d[T ][\d:.]+(Z|[+-]\d\d:\d\d)$/i.test(written) ? Date.parse(written) : Number.NaN;
  if (Number.isNaN(ms)) throw new UserError("must be a time with its zone, such as 2030-01-31T06:00:00Z");
  return ms;
});

const waits: Record<string, Wait> = {
  async duration(config, context, signal): Promise<void> {
    const { duration } = await readSettings("wait.duration", section({ duration: durationMs }), config, context);
    const end = performance.now() + duration;
    await sleep(() => end - performance.now(), signal);
  },

  async until(config, context, signal): Promise<void> {
    const { until } = await readSettings("wait.until", section({ until: timeMs }), config, context);
    await sleep(() => until - Date.now(), signal);
  },

  async file(config, context, signal): Promise<void> {
    const schema = section({ path: filledText, state: oneOf("exists", "missing").default("exists"), pollInterval });
    const settings = await readSettings("wait.file", schema, config, context);
    const path = resolvePath(context.stepDir, settings.path, context);
    await poll(settings.pollInterval, context, signal, async () => {
      const state = (await stat(path).catch(ifMissing)) ? "exists" : "missing";
      if (state !== settings.state) return `${path} ${state === "exists" ? "still exists" : "is missing"}`;
    });
  },

  async http(config, context, signal): Promise<void> {
    const schema = section({
      url: httpUrl,
      method: httpMethod.default("GET"),
      status: whole(100, 599).default(200),
      headers: mapOf(text).default({}),
      body: text.optional(),
      requestTimeout: positiveMs.default(10_000),
      pollInterval,
    });
    const settings = await readSettings("wait.http", schema, config, context);
    const request = { ...settings, headers: requestHeaders(settings.url, settings.headers) };
    const ask = (timeout: AbortSignal): Promise<number> =>
      exchange(request, context, timeout, async ({ statusCode }) => statusCode);
    await poll(settings.pollInterval, context, signal, async () => {
      const deadline = { ms: settings.requestTimeout, message: "no answer in time" };
      const answer = await untilStopped(context, ask, deadline).catch(messageOf);
      if (answer !== settings.status) return `${shownUrl(settings.url)}: ${answer}`;
    });
  },
};

export async function execute(spec: Spec, context: Context): Promise<Outcome> {
  const wait = await chooseOperation("wait", waits, spec, context);
  await untilStopped(context, (signal) => wait(spec.config, context, signal));
  return { exitCode: 0 };
}

/** Looks at the clock again every minute, in case it was set or the machine slept. */
async function sleep(remainingMs: () => number, signal: AbortSignal): Promise<void> {
  while (remainingMs() > 0) await delay(Math.min(remainingMs(), 60_000), undefined, { signal });
}

/** Polls until `obstacle` returns nothing, and logs each new obstacle. */
async function poll(
  intervalMs: number,
  context: Context,
  signal: AbortSignal,
  obstacle: () => Promise<string | undefined>,
): Promise<void> {
  let logged: string | undefined;
  for (let found = await obstacle(); found !== undefined; found = await obstacle()) {
    signal.throwIfAborted();
    if (found !== logged) context.stderr(`waiting: ${found}\n`);
    logged = found;
    await delay(Math.min(intervalMs, LONGEST_TIMER_MS), undefined, { signal });
  }
}
