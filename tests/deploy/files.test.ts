import { spawnSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { Cluster } from "@millrace/testing/cluster";
import { ROOT } from "@millrace/testing/millrace";
import { needTools } from "@millrace/testing/tools";
import { expect, test } from "vitest";
import { run } from "./programs.ts";

test("promtool accepts the configuration, and the alerts fire when they should", async (context) => {
  needTools(context, "promtool");
  expect(await run("promtool", ["check", "config", "deploy/prometheus/prometheus.yml"])).toContain("7 rules found");
  expect(await run("promtool", ["test", "rules", "tests/deploy/alerts.test.yml"])).toContain("SUCCESS");
});

test("systemd finds no fault in the units", (context) => {
  needTools(context, "systemd-analyze");
  const units = ["millrace.service", "millrace-worker.service"].map((name) => join(ROOT, "deploy/systemd", name));
  const { status, stderr } = spawnSync("systemd-analyze", ["verify", ...units], { encoding: "utf8" });
  // An unknown key is only a warning.
  expect({ status, faults: stderr.match(/.*millrace.*/g) }).toEqual({ status: 0, faults: null });
});

test("the units' variables are settings", async (context) => {
  const files = ["millrace.service", "millrace-worker.service", "worker.env"];
  const text = files.map((name) => readFileSync(join(ROOT, "deploy/systemd", name), "utf8")).join("\n");
  const { stdout: help } = await (await Cluster.create(context, { databaseUrl: "" })).command(["up", "--help"]);
  expect(text.match(/MILLRACE_\w+/g)?.filter((name) => !help.includes(`[${name}]`))).toEqual([]);
});
