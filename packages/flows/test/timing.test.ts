import type { Timing } from "@millrace/model";
import { describe, expect, test } from "vitest";
import { parseCron } from "../src/cron.ts";
import { nextTimes, parseTime } from "../src/timing.ts";

function timing(line: string): Timing {
  const parsed = parseCron(line);
  if ("fault" in parsed) throw new Error(parsed.fault);
  return parsed;
}

const show = (times: number[]) => times.map((at) => new Date(at).toISOString().slice(0, 16));
const [NEW_YORK, BERLIN, LORD_HOWE] = ["America/New_York", "Europe/Berlin", "Australia/Lord_Howe"];

// All instants are in UTC.
test.each([
  [
    "a skipped time fires at the end of the gap",
    NEW_YORK,
    "30 2 * * *",
    "2026-03-07T12:00",
    "2026-03-08T07:00 2026-03-09T06:30",
  ],
  ["and not again after it", NEW_YORK, "30 2 * * *", "2026-03-08T07:00", "2026-03-09T06:30"],
  ["two skipped times fire as one", NEW_YORK, "15,45 2 * * *", "2026-03-07T12:00", "2026-03-08T07:00 2026-03-09T06:15"],
  ["a repeated time fires once", NEW_YORK, "30 1 * * *", "2026-10-31T12:00", "2026-11-01T05:30 2026-11-02T06:30"],
  ["also when asked in between", NEW_YORK, "30 1 * * *", "2026-11-01T06:10", "2026-11-02T06:30"],
  ["also in a list of hours", NEW_YORK, "0 1,13 * * *", "2026-11-01T00:00", "2026-11-01T05:00 2026-11-01T18:00"],
  ["hourly goes on", NEW_YORK, "0 * * * *", "2026-11-01T04:30", "2026-11-01T05:00 2026-11-01T06:00 2026-11-01T07:00"],
  ["skipped", BERLIN, "30 2 * * *", "2026-03-28T12:00", "2026-03-29T01:00 2026-03-30T00:30"],
  ["repeated", BERLIN, "30 2 * * *", "2026-10-24T12:00", "2026-10-25T00:30 2026-10-26T01:30"],
  ["half an hour skipped", LORD_HOWE, "15 2 * * *", "2026-10-03T00:00", "2026-10-03T15:30 2026-10-04T15:15"],
  ["half an hour repeated", LORD_HOWE, "45 1 * * *", "2026-04-04T00:00", "2026-04-04T14:45 2026-04-05T15:15"],
  ["midnight skipped", "America/Santiago", "0 0 * * *", "2026-09-05T12:00", "2026-09-06T04:00 2026-09-07T03:00"],
  ["month ends", BERLIN, "0 12 31 * *", "2026-01-31T11:00", "2026-03-31T10:00 2026-05-31T10:00 2026-07-31T10:00"],
  ["leap days", "UTC", "0 0 29 feb *", "2095-01-01T00:00", "2096-02-29T00:00 2104-02-29T00:00"],
  ["its own zone wins", BERLIN, "CRON_TZ=Asia/Kolkata 0 9 * * *", "2026-01-01T00:00", "2026-01-01T03:30"],
  ["either day field", "UTC", "0 0 13 * FRI", "2026-01-08T00:00", "2026-01-09T00:00 2026-01-13T00:00 2026-01-16T00:00"],
  ["a step of one restricts nothing", "UTC", "0 0 1 * */1", "2026-01-01T00:00", "2026-02-01T00:00"],
  ["a start with a step", "UTC", "5/40 0 ? * 7", "2026-01-01T00:00", "2026-01-04T00:05 2026-01-04T00:45"],
  ["a step wider than its field", "UTC", "*/90 * * * *", "2026-01-01T00:00", "2026-01-01T01:00 2026-01-01T02:00"],
  ["a shorthand", "UTC", "@monthly", "2026-01-01T00:00", "2026-02-01T00:00"],
])("%s (%s, %s)", (_, zone, line, after, wanted) => {
  const times = wanted.split(" ");
  expect(show(nextTimes([timing(line)], Date.parse(`${after}Z`), times.length, zone))).toEqual(times);
});

describe.each([
  [NEW_YORK, "2026-03-08T07:00"],
  [NEW_YORK, "2026-11-01T06:00"],
  [BERLIN, "2026-03-29T01:00"],
  [BERLIN, "2026-10-25T01:00"],
  [LORD_HOWE, "2026-04-04T15:00"],
  [LORD_HOWE, "2026-10-03T15:30"],
])("across the change in %s at %s", (zone, change) => {
  test("an interval keeps to real minutes, asked once or one by one", () => {
    const start = Date.parse(`${change}Z`) - 90 * 60_000;
    const wanted = Array.from({ length: 36 }, (_, index) => start + (index + 1) * 300_000);
    const every = [timing("*/5 * * * *")];
    expect(nextTimes(every, start, 36, zone)).toEqual(wanted);
    expect(wanted.flatMap((at) => nextTimes(every, at - 300_000, 1, zone))).toEqual(wanted);
  });
});

test("timings that are due together give one time, and a date that never comes gives none", () => {
  const at = (text: string): Timing => ({ kind: "once", at: Date.parse(text) });
  const timings = [timing("0 6 * * *"), timing("0 */6 * * *"), at("2026-01-01T07:00Z"), at("2025-01-01T07:00Z")];
  const start = Date.parse("2026-01-01T00:00:00.500Z");
  expect(show(nextTimes(timings, start, 3, "UTC"))).toEqual([
    "2026-01-01T06:00",
    "2026-01-01T07:00",
    "2026-01-01T12:00",
  ]);
  expect(nextTimes([timing("0 0 30 2 *")], start, 1, "UTC")).toEqual([]);
});

test("without a zone it goes by the machine's", () => {
  const [at = 0] = nextTimes([timing("30 9 * * *")], Date.now(), 1);
  expect([new Date(at).getHours(), new Date(at).getMinutes()]).toEqual([9, 30]);
});

test.each([
  "60 * * * *",
  "* * * *",
  "0 0 0 * * *",
  "0 0 L * *",
  "0 0 * * 1#2",
  "5-1 * * * *",
  "*/0 * * * *",
  "0 0 0 * *",
  "mon * * * *",
  "TZ=Mars/Base 0 0 * * *",
  "",
])("%j is refused", (line) => expect(parseCron(line)).toHaveProperty("fault"));

test("croner takes whatever is accepted", () => {
  const ranges = [
    "*",
    "?",
    "1",
    "01",
    "1-1",
    "1-7",
    "*/1",
    "?/2",
    "*/7",
    "*/31",
    "*/99",
    "1/1",
    "7/2",
    "1-5/70",
    "*,1",
    "Jan-MAR",
    "sun",
    "sun-sun",
    "mon-7",
    "sat/2",
    "dec/12",
  ];
  for (const range of ranges) {
    for (let field = 0; field < 5; field += 1) {
      const parsed = parseCron(["0", "0", "*", "*", "*"].with(field, range).join(" "));
      if (!("fault" in parsed)) expect(nextTimes([parsed], 0, 1, "UTC"), `${range} in ${field}`).toHaveLength(1);
    }
  }
});

test.each<[string, (day: number, weekday: number) => boolean]>([
  ["1,30 * *", (day) => day === 1 || day === 30],
  ["*/10 * *", (day) => day % 10 === 1],
  ["29-31 * mon", (day, weekday) => day >= 29 || weekday === 1],
  ["* * 5-7", (_, weekday) => weekday >= 5 || weekday === 0],
])("the days %s agree with a walk through the calendar", (days, isDue) => {
  const start = Date.UTC(2027, 0, 1);
  const noons = Array.from({ length: 800 }, (_, index) => new Date(start + (index + 0.5) * 86_400_000));
  const wanted = noons.filter((noon) => isDue(noon.getUTCDate(), noon.getUTCDay())).map(Number);
  expect(show(nextTimes([timing(`0 12 ${days}`)], start, wanted.length, "UTC"))).toEqual(show(wanted));
});

test.each([
  ["2026-03-29", "first", "2026-03-28T23:00:00.000Z"],
  ["2026-03-29", "last", "2026-03-29T21:59:59.999Z"],
  ["2026-03-29 02:30", "first", "2026-03-29T01:00:00.000Z"],
  ["2026-07-01T09:00:30", "last", "2026-07-01T07:00:30.000Z"],
  ["2026-07-01t09:00z", "first", "2026-07-01T09:00:00.000Z"],
  ["2026-07-01T09:00:00.5-04:00", "first", "2026-07-01T13:00:00.500Z"],
] as const)("the time %s (%s) in Berlin", (text, edge, wanted) =>
  expect(parseTime(text, edge, BERLIN)).toBe(Date.parse(wanted)),
);

test.each(["", "today", "2026-02-29", "2026-13-01", "2026-01-01T25:00", "01/02/2026"])("%j is no time", (text) =>
  expect(parseTime(text, "first", BERLIN)).toBeUndefined(),
);
