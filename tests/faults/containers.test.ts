import { execFile } from "node:child_process";
import { join } from "node:path";
import { promisify } from "node:util";
import { scratch } from "@millrace/testing/scratch";
import { needDocker } from "@millrace/testing/tools";
import { until } from "@millrace/testing/until";
import { expect, test } from "vitest";
import { Rig } from "./rig.ts";

async function docker(...args: string[]) {
  return (await promisify(execFile)("docker", args)).stdout.split("\n").filter(Boolean);
}

/** Makes a process say so when it loads the Docker client. That is bundled, but asks for this optional module. */
const TELLTALE = {
  "telltale.cjs": `const { prototype } = require("node:module");
const load = prototype.require;
prototype.require = function (name) {
  if (name === "cpu-features") process.stderr.write("loaded dockerode");
  return load.call(this, name);
};`,
};

test("a lost worker's containers are removed and no others, by workers that load no Docker client until then", {
  timeout: 240_000,
}, async (context) => {
  needDocker(context);
  const flows = () => ({
    "whole.yaml": "on_worker_lost: fail\ncontainer: { image: standin/busybox }\nsteps:\n  - run: sleep 300\n",
    "step.yaml": "on_worker_lost: fail\nsteps:\n  - { run: sleep 300, container: { image: standin/busybox } }\n",
    "spared.yaml":
      "worker_selector: { spared: 'yes' }\nsteps:\n  - { run: sleep 300, container: { image: standin/busybox } }\n",
  });
  const { rig, worker: plain } = await Rig.start(context, { flows });
  const [{ id: installation }] = await rig.query("select id from millrace.installation");
  const containers = (label = `installation=${installation}`, flag = "-aq") =>
    docker("ps", flag, "--filter", `label=millrace.${label}`);
  context.onTestFinished(async () => {
    for (const id of await containers()) await docker("rm", "-f", id);
  });
  const startIn = async (flow: string) => {
    const id = await rig.rest.start(flow);
    await until(`the container of ${flow}`, async () => (await containers(`run=${id}`, "-q")).length === 1);
    return id;
  };

  await plain.process.signal("SIGKILL");
  const doomed = await rig.worker();
  await Promise.all(["whole", "step"].map(startIn));
  const NODE_OPTIONS = `--require ${join(scratch(context, TELLTALE), "telltale.cjs")}`;
  const [spared, bystander] = await Promise.all([
    rig.worker({ MILLRACE_LABELS: "spared=yes" }),
    rig.worker({ NODE_OPTIONS }),
  ]);
  const living = await startIn("spared");
  await until(
    "a loss without containers",
    async () => (await rig.query("select 1 from millrace.workers where status = 'lost'")).length,
  );
  await rig.hold(["script"]);
  expect(bystander.process.stderr).toBe("");

  await doomed.process.signal("SIGKILL");
  await until("the removal", async () => (await containers()).length === 1);
  expect(await containers(`run=${living}`, "-q")).toEqual(await containers());
  await bystander.process.says(/loaded dockerode/);
  await spared.process.stop();
});
