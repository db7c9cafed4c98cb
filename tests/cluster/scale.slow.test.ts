import { readFileSync } from "node:fs";
import { join } from "node:path";
import { Cluster } from "@millrace/testing/cluster";
import { scriptFlow } from "@millrace/testing/flows";
import { Rest } from "@millrace/testing/rest";
import { scratch } from "@millrace/testing/scratch";
import { expect, test } from "vitest";

test("2,000 steps over four workers each run once, after their dependencies", { timeout: 400_000 }, async (context) => {
  const marks = join(scratch(context), "marks");
  const mark = `#!/bin/sh\necho "began $MAXQ_STEP_ID $WORKER" >> ${marks}\necho "ended $MAXQ_STEP_ID" >> ${marks}\n`;
  const flows = { ...scriptFlow("wide", { mark: "" }), "wide/steps/mark/step.sh": mark };
  const cluster = await Cluster.create(context, { flows, env: { MILLRACE_SLOTS: "4" } });
  const [api] = await Promise.all([cluster.api(), ...["a", "b", "c", "d"].map((WORKER) => cluster.worker({ WORKER }))]);

  // Twenty layers of a hundred, in which each step waits for two of the layer above.
  const steps = Array.from({ length: 2000 }, (_, index) => ({
    id: `s${index}`,
    name: "mark",
    dependsOn: index < 100 ? [] : [`s${index - 100}`, `s${index - 100 - (index % 100) + ((index + 37) % 100)}`],
  }));
  const rest = new Rest(api.url);
  const run = await rest.ended(await rest.start("wide", { input: { steps } }), 360_000);
  expect(run.status).toBe("completed");

  const lines = readFileSync(marks, "utf8").trim().split("\n");
  const place = new Map(lines.map((line, index) => [line.split(" ", 2).join(" "), index]));
  expect([lines.length, place.size]).toEqual([4000, 4000]);
  const early = steps.filter(({ id, dependsOn }) =>
    dependsOn.some((above) => !(Number(place.get(`ended ${above}`)) < Number(place.get(`began ${id}`)))),
  );
  expect(early).toEqual([]);
  expect(new Set(lines.flatMap((line) => line.split(" ")[2] ?? []))).toEqual(new Set(["a", "b", "c", "d"]));
});
