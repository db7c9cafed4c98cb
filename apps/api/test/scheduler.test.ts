import { rmSync } from "node:fs";
import { join } from "node:path";
import { scriptFlow } from "@millrace/testing/flows";
import { scratch } from "@millrace/testing/scratch";
import { SuiteScope } from "@millrace/testing/suite-scope";
import { until } from "@millrace/testing/until";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { pruneFirings } from "../../../packages/engine/src/schedules/state.ts";
import { deleteFlow, renameFlow } from "../src/editing/flows.ts";
import { findFlow, requireValid } from "../src/operations/flows.ts";
import { identityFor } from "../src/operations/identity.ts";
import { backfillFlow, suspendFlow } from "../src/operations/schedules.ts";
import { runRequestFor, startRun } from "../src/operations/start.ts";
import { finishRestarts } from "../src/scheduler/scheduler.ts";
import { listSchedules } from "../src/views/schedules.ts";
import { at, flow, MINUTE, minuteOf, openTestEngine, rig, type TestEngine } from "./scheduler-rig.ts";

const suite = new SuiteScope();
let shared: TestEngine;
beforeAll(async () => {
  shared = await openTestEngine(suite);
});
afterAll(suite.end);

const [NEW_YORK, BERLIN, LORD_HOWE] = ["America/New_York", "Europe/Berlin", "Australia/Lord_Howe"];
/** Far ahead, so that runs that are made by hand come before it. */
const NOON = at("2090-06-01T12:00");
const job = (root: string) => ({ "job.yaml": flow(root) });
const hourly = (more = "") => job(`schedule: "0 * * * *"\n${more}`);
const clockTimes = (minutes: string[]) => minutes.map((minute) => minute.replace("2090-06-01T", ""));

describe("the calendar", () => {
  test.for([
    [NEW_YORK, "30 2 * * *", "2026-03-07T00:00", "2026-03-07T07:30 2026-03-08T07:00 2026-03-09T06:30"],
    [NEW_YORK, "30 1 * * *", "2026-10-31T00:00", "2026-10-31T05:30 2026-11-01T05:30 2026-11-02T06:30"],
    [BERLIN, "30 2 * * *", "2026-03-28T00:00", "2026-03-28T01:30 2026-03-29T01:00 2026-03-30T00:30"],
    [BERLIN, "30 2 * * *", "2026-10-24T00:00", "2026-10-24T00:30 2026-10-25T00:30 2026-10-26T01:30"],
    [LORD_HOWE, "15 2 * * *", "2026-10-02T00:00", "2026-10-02T15:45 2026-10-03T15:30 2026-10-04T15:15"],
    [LORD_HOWE, "45 1 * * *", "2026-04-03T00:00", "2026-04-03T14:45 2026-04-04T14:45 2026-04-05T15:15"],
    [BERLIN, "*/5 * * * *", "2026-10-25T00:50", "2026-10-25T00:55 2026-10-25T01:00 2026-10-25T01:05"],
    [NEW_YORK, "*/5 * * * *", "2026-03-08T06:50", "2026-03-08T06:55 2026-03-08T07:00 2026-03-08T07:05"],
    ["America/Santiago", "0 0 * * *", "2026-09-05T12:00", "2026-09-06T04:00 2026-09-07T03:00"],
    ["UTC", "0 0 31 * *", "2027-01-01T00:00", "2027-01-31T00:00 2027-03-31T00:00 2027-05-31T00:00"],
    ["UTC", "0 0 29 FEB *", "2027-01-01T00:00", "2028-02-29T00:00 2032-02-29T00:00"],
    [BERLIN, "CRON_TZ=Asia/Tokyo 0 9 * * mon", "2027-01-01T00:00", "2027-01-04T00:00 2027-01-11T00:00"],
  ] as const)("in %s, %s from %s", async ([zone, line, from, times], test) => {
    const { boot, tick, endAll, planned, firings } = await rig(test, shared, job(`schedule: "${line}"`), {
      MILLRACE_TZ: zone,
    });
    const wanted = times.split(" ");
    const clock = await boot(at(from));
    for (const _ of wanted) {
      await tick(clock, clock.dueAt);
      await endAll();
    }
    expect(await planned()).toEqual(wanted);
    expect(await firings()).toEqual(wanted.map((time) => `${time} start fired`));
  });

  test("stop, restart and catch-up use the configured zone too", async (test) => {
    const files = job('schedule: {start: "0 9 * * *", restart: "0 10 * * *", stop: "0 11 * * *"}\ncatchupWindow: 1d');
    const { boot, tick, firings } = await rig(test, shared, files, { MILLRACE_TZ: "Asia/Tokyo" });
    await boot(at("2090-05-31T23:00"));
    const clock = await boot(at("2090-06-01T00:30"));
    for (const _ of [1, 2]) await tick(clock, clock.dueAt);
    expect(clockTimes(await firings())).toEqual(["00:00 start fired", "01:00 restart fired", "02:00 stop fired"]);
  });

  test("expressions that are due together give one run, and an `at` gives one ever", async (test) => {
    const files = job('schedule: ["0 12 * * *", "0 */6 * * *", {at: "2090-06-01T15:07:00+02:00"}]');
    const { boot, tick, endAll, planned } = await rig(test, shared, files);
    const clock = await boot(NOON - MINUTE);
    for (const _ of [1, 2, 3]) await tick(clock, clock.dueAt).then(() => endAll());
    expect(clockTimes(await planned())).toEqual(["12:00", "13:07", "18:00"]);
  });
});

describe("exactly once", () => {
  test("three servers see the same minutes", async (test) => {
    const names = Array.from({ length: 60 }, (_, index) => `job-${index}`);
    const files = Object.fromEntries(names.map((name) => [`${name}.yaml`, flow('schedule: "* * * * *"')]));
    const { boot, tick, sql, registry } = await rig(test, shared, files);
    const clocks = await Promise.all([1, 2, 3].map((n) => boot(NOON - 1000 * n)));
    for (const minute of [0, 1]) {
      await Promise.all(clocks.map((clock, n) => tick(clock, NOON + minute * MINUTE + n)));
      await sql("update millrace.runs set status = 'succeeded', ended_at = now() where ended_at is null");
    }
    const [row] = await sql(
      "select count(*)::int, count(distinct (flow_key, scheduled_at))::int as own from millrace.runs",
    );
    expect(row).toEqual({ count: 120, own: 120 });
    expect(await registry.metrics()).toContain('millrace_schedule_firings_total{outcome="fired"} 120');
    expect(await registry.metrics()).toContain("millrace_schedule_delay_seconds_count 120");
  });

  test("a time does not fire again when the clock is set back, or its firing and run are deleted", async (test) => {
    const { boot, tick, sql, planned } = await rig(test, shared, hourly());
    await tick(await boot(NOON - MINUTE), NOON);
    await Promise.all([sql("delete from millrace.firings"), sql("delete from millrace.runs")]);
    await tick(await boot(NOON - MINUTE), NOON);
    expect(await planned()).toEqual([]);
  });

  test("a slow run builds no backlog, and the record of firings stays small", async (test) => {
    const { boot, planned, firings, logged } = await rig(test, shared, job('schedule: "* * * * *"'));
    const clock = await boot(NOON - 1);
    for (let minute = 0; minute < 30; minute += 1) await clock.fire(NOON + minute * MINUTE);
    expect(clockTimes(await planned())).toEqual(["12:00"]);
    expect(logged.filter((line) => line.includes("skipped: an earlier run was still running"))).toHaveLength(29);
    await pruneFirings(shared.context);
    const kept = clockTimes(await firings());
    expect([kept.length, kept[0], kept[1]]).toEqual([21, "12:00 start fired", "12:10 start skipped"]);
  });
});

describe("outages", () => {
  test("a short one drops nothing, and its runs go one at a time", async (test) => {
    const { boot, runs, planned } = await rig(test, shared, job('schedule: "* * * * *"'));
    await boot(NOON - 1);
    await boot(NOON + 2.5 * MINUTE);
    expect(clockTimes(await planned())).toEqual(["12:00", "12:01", "12:02"]);
    await until("the first to be admitted", async () => (await runs())[0]?.admitted);
    expect((await runs()).map(({ admitted, trigger }) => `${trigger} ${admitted}`)).toEqual([
      ...["schedule true", "schedule false", "schedule false"],
    ]);
  });

  test("a long one is recorded, logged, counted and listed", async (test) => {
    const { boot, firings, logged, registry, services } = await rig(test, shared, hourly());
    await boot(NOON - 1);
    await boot(NOON + 184 * MINUTE);
    expect(clockTimes(await firings())).toEqual(["12:00 start missed x3", "15:00 start fired"]);
    expect(logged.join()).toContain("scheduled start missed");
    expect(await registry.metrics()).toContain('millrace_schedule_firings_total{outcome="missed"} 3');
    expect(await listSchedules(services)).toMatchObject([
      { flow: "job", missed: [{ plannedAt: NOON, lastPlannedAt: NOON + 120 * MINUTE, times: 3 }] },
    ]);
  });

  test.for([
    ["skip", "idle", "14:00 15:00 16:00"],
    ["all", "idle", "14:00 15:00 16:00"],
    ["latest", "idle", "16:00"],
    ["skip", "busy", ""],
    ["all", "busy", "14:00 15:00 16:00"],
    ["latest", "busy", "16:00"],
  ] as const)("a catch-up with the policy %s, for a flow that is %s", async ([policy, state, times], test) => {
    const { boot, start, runs, firings } = await rig(
      test,
      shared,
      hourly(`catchupWindow: 3h\noverlapPolicy: ${policy}`),
    );
    await boot(NOON - 1);
    if (state === "busy") await start();
    await boot(NOON + 270 * MINUTE);
    const caughtUp = (await runs()).filter(({ trigger }) => trigger === "catchup");
    expect(clockTimes(caughtUp.map((run) => minuteOf(run.scheduledAt))).join(" ")).toBe(times);
    if (state === "busy") expect(caughtUp.filter(({ admitted }) => admitted)).toEqual([]);
    expect(clockTimes(await firings())[0]).toBe("12:00 start missed x2");
    expect((await shared.engine.schedules.firings("job")).reduce((sum, { times }) => sum + times, 0)).toBe(5);
  });

  test("after ten days every minute is accounted for, and only the newest 1,000 are caught up", async (test) => {
    const files = job('schedule: "* * * * *"\ncatchupWindow: 30d\noverlapPolicy: all');
    const { boot, planned, sql } = await rig(test, shared, files);
    await boot(NOON);
    await boot(NOON + 14_400 * MINUTE);
    const times = await planned();
    expect([times.length, times[0]]).toEqual([1000, minuteOf(NOON + 13_401 * MINUTE)]);
    const [row] = await sql("select sum(times)::int from millrace.firings where outcome = 'missed'");
    expect(row?.sum).toBe(13_400);
  });

  test("a late start is not made once its stop is due", async (test) => {
    const { boot, firings } = await rig(test, shared, job('schedule: {start: "0 12 * * *", stop: "2 12 * * *"}'));
    await boot(NOON - 1);
    await boot(NOON + 3 * MINUTE);
    expect(clockTimes(await firings())).toEqual(["12:00 start missed", "12:02 stop skipped"]);
  });
});

describe("files", () => {
  test("a new or edited schedule counts from then on, and owes nothing for the past", async (test) => {
    const { boot, tick, write, endAll, firings } = await rig(test, shared, job(""));
    const clock = await boot(NOON - 90 * MINUTE);
    write(hourly("catchupWindow: 1d"));
    await tick(clock, NOON - MINUTE);
    await tick(clock, NOON);
    await endAll();
    write(job('schedule: "*/10 * * * *"\ncatchupWindow: 1d'));
    await tick(clock, NOON + 31 * MINUTE);
    await tick(clock, NOON + 40 * MINUTE);
    expect(clockTimes(await firings())).toEqual(["12:00 start fired", "12:40 start fired"]);
  });

  test("that holds after a long silence too", async (test) => {
    const { boot, write, firings } = await rig(test, shared, job('schedule: "0 0 29 2 *"'));
    await boot(NOON);
    write(job('schedule: "* * * * *"'));
    await boot(NOON + 7000 * MINUTE);
    expect(await firings()).toEqual([]);
  });

  test("an edit during an outage keeps the times that it left alone", async (test) => {
    const { boot, write, firings } = await rig(test, shared, hourly());
    await boot(NOON - MINUTE);
    write(job('schedule: "0,1 * * * *"'));
    await boot(NOON + 2 * MINUTE);
    expect(clockTimes(await firings())).toEqual(["12:00 start fired"]);
  });

  test.for(["61 * * * *", "CRON_TZ=Mars/Base 0 * * * *"])(
    "%s stops only its own flow, until it is mended",
    async (line, test) => {
      const files = { ...hourly(), "other.yaml": flow('schedule: "0 * * * *"') };
      const { boot, tick, write, planned, logged } = await rig(test, shared, files);
      const clock = await boot(NOON - MINUTE);
      write(job(`description: broken\nschedule: "${line}"`));
      for (const now of [NOON - 2, NOON - 1, NOON]) await tick(clock, now);
      expect([await planned(), clockTimes(await planned("other"))]).toEqual([[], ["12:00"]]);
      expect(logged.filter((entry) => entry.includes("job.yaml:2:"))).toHaveLength(1);
      write(hourly());
      await tick(clock, NOON + MINUTE);
      expect(clockTimes(await planned())).toEqual(["12:00"]);
    },
  );

  test.for([
    [1, ["12:00 start fired"]],
    [3, []],
  ] as const)("a file that is away for %i readings", async ([readings, wanted], test) => {
    const { boot, tick, write, folder, firings } = await rig(test, shared, { ...hourly(), "other.yaml": flow("") });
    const clock = await boot(NOON - MINUTE);
    rmSync(join(folder, "job.yaml"));
    for (let reading = 0; reading < readings; reading += 1) await tick(clock, NOON + reading);
    write(hourly());
    await tick(clock, NOON + MINUTE);
    expect(clockTimes(await firings())).toEqual(wanted);
  });

  test("a run that is refused, or that the database cannot hold, holds up no other flow", async (test) => {
    const name = Array.from({ length: 200 }, () => crypto.randomUUID()).join("");
    const { boot, tick, planned, logged } = await rig(test, shared, {
      ...hourly("params:\n  - {name: day, type: string, required: true}"),
      "huge.yaml": flow(`schedule: "0 * * * *"\nqueue: ${name}`),
      ...scriptFlow("script", { only: "true" }),
      "script/flow.yaml": 'schedule: "@hourly"',
    });
    await tick(await boot(NOON - MINUTE), NOON);
    expect(await shared.engine.schedules.firings("job")).toMatchObject([
      { outcome: "failed", reason: expect.stringContaining("day") },
    ]);
    expect(logged.join()).toMatch(/could not be fired.*huge/);
    expect(clockTimes(await planned("script"))).toEqual(["12:00"]);
  });
});

describe("skipping", () => {
  test.for([
    ["succeeded", -30, "skipped"],
    ["succeeded", -70, "fired"],
    ["failed", -30, "fired"],
    ["failed", 0, "skipped"],
  ] as const)("skipIfSuccessful, after a run by hand %s at minute %i", async ([status, minute, outcome], test) => {
    const { boot, tick, start, sql, firings } = await rig(test, shared, hourly("skipIfSuccessful: true"));
    const clock = await boot(NOON - MINUTE);
    await start();
    const began = new Date(NOON + minute * MINUTE).toISOString();
    await sql("update millrace.runs set status = $1, created_at = $2, ended_at = $2", status, began);
    await tick(clock, NOON + 1000);
    expect(clockTimes(await firings())).toEqual([`12:00 start ${outcome}`]);
  });

  test("skipIfSuccessful lets a healthy job run every time", async (test) => {
    const { boot, tick, sql, planned } = await rig(test, shared, hourly("skipIfSuccessful: true"));
    const clock = await boot(NOON - MINUTE);
    await tick(clock, NOON);
    await sql("update millrace.runs set status = 'succeeded', created_at = scheduled_at, ended_at = scheduled_at");
    await tick(clock, NOON + 60 * MINUTE);
    expect(clockTimes(await planned()).sort()).toEqual(["12:00", "13:00"]);
  });

  test("a suspension outlasts edits and restarts, allows starts by hand, and owes nothing", async (test) => {
    const { boot, tick, write, start, endAll, firings, services } = await rig(test, shared, hourly());
    await boot(NOON - MINUTE);
    await suspendFlow(services, "job", true);
    write(hourly("catchupWindow: 1d"));
    const clock = await boot(NOON + 60 * MINUTE);
    expect(await listSchedules(services)).toMatchObject([{ flow: "job", suspended: true, next: null }]);
    expect((await start()).admitted).toBe(true);
    await endAll();
    await suspendFlow(services, "job", false);
    await tick(clock, NOON + 120 * MINUTE);
    expect(clockTimes(await firings())).toEqual(["14:00 start fired"]);
  });

  test("a flow that Dagu left suspended stays so until it is resumed", async (test) => {
    const MILLRACE_HOME = scratch(test, { "suspend/my-job.v2.suspend": "" });
    const files = { "my job.v2.yaml": flow('schedule: "0 * * * *"') };
    const { boot, tick, planned, services } = await rig(test, shared, files, { MILLRACE_HOME });
    await tick(await boot(NOON - MINUTE), NOON);
    await suspendFlow(services, "my job.v2", false);
    await boot(NOON + 60 * MINUTE);
    expect(clockTimes(await planned("my job.v2"))).toEqual(["13:00"]);
  });

  test("times are not owed that passed while it was suspended and no server ran", async (test) => {
    const { boot, firings, services } = await rig(test, shared, job('schedule: "0 0 1 1 *"'));
    await boot(at("2020-06-01T00:00"));
    await suspendFlow(services, "job", true);
    await suspendFlow(services, "job", false);
    await boot(Date.now());
    expect(await firings()).toEqual([]);
  });
});

describe("stop and restart", () => {
  test("a stop ends what runs, says why, and leaves what waits", async (test) => {
    const { boot, tick, start, runs } = await rig(test, shared, job('schedule: {stop: "0 12 * * *"}'));
    const clock = await boot(NOON - MINUTE);
    const running = await start();
    await start("job", { mode: "enqueue" });
    await tick(clock, NOON);
    await until("the freed place to be taken", async () => (await runs())[1]?.admitted);
    expect((await runs()).map(({ status }) => status)).toEqual(["aborted", "queued"]);
    expect(JSON.stringify(await shared.engine.entries.list(running.id, { limit: 10 }))).toContain(
      "by its stop schedule",
    );
  });

  test("a restart waits, then any server starts one run with the same parameters", async (test) => {
    const files = job('schedule: {restart: "0 12 * * *", start: "1 12 * * *"}\nrestartWaitSec: 600\nparams: A=1');
    const { boot, tick, start, runs, sql, services, log, firings } = await rig(test, shared, files);
    const clock = await boot(NOON - MINUTE);
    const params = { list: [{ name: "A", value: "two words" }] };
    await start("job", { params });
    await tick(clock, NOON);
    await until("the stop", async () => (await runs())[0]?.status === "aborted");
    await tick(clock, NOON + MINUTE);
    await finishRestarts(services, log);
    expect(await runs()).toHaveLength(1);
    await sql("update millrace.runs set ended_at = ended_at - interval '600 s'");
    await Promise.all([1, 2, 3].map(() => finishRestarts(services, log)));
    expect((await runs()).slice(1)).toMatchObject([{ trigger: "restart", params, scheduledAt: NOON }]);
    expect(clockTimes(await firings())).toEqual(["12:00 restart fired", "12:01 start skipped"]);
  });

  test("a stop during a restart's pause calls it off, and a restart of nothing starts nothing", async (test) => {
    const files = job('schedule: {restart: "0,2 12 * * *", stop: "1 12 * * *"}');
    const { boot, tick, start, runs, services, log } = await rig(test, shared, files);
    const clock = await boot(NOON - MINUTE);
    await start();
    await tick(clock, NOON);
    await until("the stop", async () => (await runs())[0]?.status === "aborted");
    for (const minute of [1, 2]) await tick(clock, NOON + minute * MINUTE);
    await finishRestarts(services, log);
    expect(await runs()).toHaveLength(1);
  });
});

describe("with queues", () => {
  test("a limit of one holds when the schedule, the API and the CLI start together", async (test) => {
    const { boot, start, runs } = await rig(test, shared, hourly("maxActiveRuns: 1"));
    const clock = await boot(NOON - MINUTE);
    await Promise.all([clock.fire(NOON), start(), start("job", { trigger: "cli" })]);
    await until("an admission", async () => (await runs()).some(({ admitted }) => admitted));
    await shared.context.inTurn("permit queue:job", async () => {});
    expect((await runs()).filter(({ admitted }) => admitted)).toHaveLength(1);
  });

  test("a scheduled run waits for room in a shared queue", async (test) => {
    const { boot, tick, start, runs, endAll } = await rig(test, shared, {
      ...hourly("queue: shared"),
      "other.yaml": flow("queue: shared"),
    });
    const clock = await boot(NOON - MINUTE);
    await start("other");
    await tick(clock, NOON);
    await shared.context.inTurn("permit queue:shared", async () => {});
    expect(await runs()).toMatchObject([{ admitted: false }]);
    await endAll("other");
    await until("its turn", async () => (await runs())[0]?.admitted);
  });
});

describe("backfill", () => {
  const range = { from: "2020-03-28", to: "2020-03-30", dryRun: false };
  const daily = job('schedule: "CRON_TZ=Europe/Berlin 30 0 * * *"\ncatchupWindow: 30d\noverlapPolicy: all');
  const days = ["2020-03-27T23:30", "2020-03-28T23:30", "2020-03-29T22:30"];

  test("it takes whole days in the schedule's zone, and gives each time one run however often it is asked", async (test) => {
    const { services, planned, boot } = await rig(test, shared, daily);
    await boot(at("2020-03-27T12:00"));
    const dry = await backfillFlow(services, "job", { ...range, dryRun: true }, {});
    expect([dry.map(({ plannedAt }) => minuteOf(plannedAt)), await planned()]).toEqual([days, []]);
    const answers = await Promise.all([1, 2].map(() => backfillFlow(services, "job", range, {})));
    expect(answers.flat().filter(({ isNew }) => isNew)).toHaveLength(3);
    await boot(at("2020-03-31T12:00"));
    expect(await planned()).toEqual([...days, "2020-03-30T22:30"]);
  });

  test("the schedule goes on behind it", async (test) => {
    const { services, planned, boot, tick } = await rig(test, shared, daily);
    await backfillFlow(services, "job", range, {});
    await tick(await boot(NOON), at("2090-06-01T22:30"));
    expect(await planned()).toEqual([...days, "2090-06-01T22:30"]);
  });

  test.for([
    [{ from: "yesterday" }, 'from: "yesterday" is not a time'],
    [{ to: "2020-02-30" }, 'to: "2020-02-30" is not a time'],
    [{ from: "2020-04-01" }, "swap the two"],
    [{ from: "2090-01-01", to: undefined }, "in the future"],
    [{ from: "2010-01-01" }, "more than 1000 times; end it at 2012-09-25T22:30"],
  ] as const)("%j is refused", async ([change, message], test) => {
    const { services, planned } = await rig(test, shared, daily);
    await expect(backfillFlow(services, "job", { ...range, ...change }, {})).rejects.toThrow(message);
    expect(await planned()).toEqual([]);
  });
});

describe("a rename or a delete, while another replica's scheduler still knows the old file", () => {
  const everyMinute = job('schedule: "* * * * *"');

  test("fires no minute twice", async (test) => {
    const { boot, endAll, planned, services } = await rig(test, shared, everyMinute);
    const stale = await boot(at("2030-01-01T11:59"));
    await stale.fire(at("2030-01-01T12:00"));
    await endAll();
    await renameFlow(services, "job", "renamed", {});
    await stale.fire(at("2030-01-01T12:01"));
    await boot(at("2030-01-01T12:01"));
    expect(await planned()).toEqual(["2030-01-01T12:00", "2030-01-01T12:01"]);
    expect((await services.engine.runs.latest("job"))?.flowKey).toBe("renamed");
    expect(stale.dueAt).toBe(Number.POSITIVE_INFINITY);
  });

  test("does not fire a suspended flow", async (test) => {
    const { boot, sql, services } = await rig(test, shared, everyMinute);
    const stale = await boot(at("2030-01-01T11:59"));
    await suspendFlow(services, "job", true);
    await renameFlow(services, "job", "renamed", {});
    await stale.fire(at("2030-01-01T12:00"));
    await boot(at("2030-01-01T12:00"));
    expect(await sql("select from millrace.runs")).toHaveLength(0);
  });

  test("does not fire a deleted flow, nor start one that a trigger had just read", async (test) => {
    const { boot, sql, services } = await rig(test, shared, everyMinute);
    const stale = await boot(at("2030-01-01T11:59"));
    const read = requireValid(await findFlow(services.catalog, "job"));
    const identity = await identityFor(services, read);
    await deleteFlow(services, "job", {});
    await stale.fire(at("2030-01-01T12:00"));
    const options = { mode: "start", trigger: "api" } as const;
    await expect(startRun(services, read, options, {})).rejects.toThrow("renamed or deleted");
    const request = { ...runRequestFor(services.settings, read, options), identity };
    await expect(services.engine.runs.start(request)).rejects.toThrow("renamed or deleted");
    expect(await sql("select from millrace.runs")).toHaveLength(0);
  });
});
