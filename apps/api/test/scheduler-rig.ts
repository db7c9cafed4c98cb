import { connect } from "@millrace/engine";
import { resolveSettings } from "@millrace/settings";
import { Registry } from "@millrace/telemetry";
import { migratedDatabase } from "@millrace/testing/database";
import { type Files, scratch, type TestScope, writeFiles } from "@millrace/testing/scratch";
import { Context } from "../../../packages/engine/src/context.ts";
import { Engine } from "../../../packages/engine/src/engine.ts";
import { openCatalog } from "../src/catalog.ts";
import { findFlow, requireValid } from "../src/operations/flows.ts";
import { type StartOptions, startRun } from "../src/operations/start.ts";
import { createFiringReporter, Scheduler } from "../src/scheduler/scheduler.ts";

export const MINUTE = 60_000;

/** Times in these tests are minutes in UTC. */
export const at = (minute: string) => Date.parse(`${minute}Z`);
export const minuteOf = (ms: number | null) => (ms === null ? "by hand" : new Date(ms).toISOString().slice(0, 16));

export function flow(root: string): string {
  return `${root}\nsteps:\n  - name: only\n    command: "true"\n`;
}

async function settingsOf(env: Record<string, string>) {
  return (await resolveSettings({ flags: new Map(), env, readConfig: async () => undefined })).settings;
}

/** It gives the engine's insides too, so that a test can do one part of the maintenance. */
export async function openTestEngine(scope: TestScope) {
  const settings = await settingsOf({});
  const context = new Context(await connect({ ...settings, url: await migratedDatabase(scope) }), settings);
  scope.onTestFinished(() => context.close());
  return { engine: new Engine(context), context };
}

export type TestEngine = Awaited<ReturnType<typeof openTestEngine>>;

/** A flows folder and clocks that are told the time, on an emptied database. No worker takes the runs. */
export async function rig(
  test: TestScope,
  { engine, context }: TestEngine,
  files: Files,
  env: Record<string, string> = {},
) {
  const sql = (text: string, ...values: (string | number)[]) => context.db.session.send(text, values);
  for (const table of ["runs", "schedules", "firings", "sources", "removed_runs", "flows"])
    await sql(`delete from millrace.${table}`);
  const folder = scratch(test, files);
  const settings = await settingsOf({
    MILLRACE_HOME: scratch(test),
    MILLRACE_FLOWS_ROOT: folder,
    MILLRACE_TZ: "UTC",
    ...env,
  });
  const services = { engine, settings, catalog: openCatalog(settings) };
  const logged: string[] = [];
  const write = (details: object, message: string) => void logged.push(`${message} ${JSON.stringify(details)}`);
  const log = { debug: write, info: write, warn: write, error: write };
  const registry = new Registry();
  const report = createFiringReporter(registry, log);
  const paging = { limit: 5000, offset: 0, sortBy: "createdAt", descending: false } as const;
  const runs = (flowName = "job") => engine.runs.list({ flowId: flowName }, paging);

  /** Reads the files and fires what is due, as a server does at that time. */
  async function tick(clock: Scheduler, now: number) {
    await clock.read(now);
    while (clock.dueAt <= now) await clock.fire(now);
  }

  return {
    services,
    folder,
    log,
    logged,
    registry,
    sql,
    runs,
    tick,
    write: (more: Files) => writeFiles(folder, more),
    /** A server that starts at that time. */
    async boot(now: number) {
      const clock = new Scheduler(services, log, report);
      await tick(clock, now);
      return clock;
    },
    async start(key = "job", options: Partial<StartOptions> = {}) {
      const entry = requireValid(await findFlow(services.catalog, key));
      return (await startRun(services, entry, { mode: "start", trigger: "api", ...options }, {})).run;
    },
    async endAll(flowName = "job") {
      for (const run of await runs(flowName)) if (run.endedAt === null) await engine.runs.stop(run.id, { force: true });
    },
    planned: async (flowName = "job") => (await runs(flowName)).map((run) => minuteOf(run.scheduledAt)),
    /** Oldest first. */
    firings: async (key = "job") =>
      (await engine.schedules.firings(key))
        .reverse()
        .map(({ plannedAt, action, outcome, times }) =>
          [minuteOf(plannedAt), action, outcome, ...(times > 1 ? [`x${times}`] : [])].join(" "),
        ),
  };
}
