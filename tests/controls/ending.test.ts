import { once } from "node:events";
import { existsSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { listen } from "@millrace/testing/servers";
import { describe, expect, test } from "vitest";
import { kinds, sharedSite } from "./support.ts";

const newScene = sharedSite();

test.concurrent.for([
  { what: "a missing secret", root: { secrets: [{ name: "KEY", provider: "env", key: "NO_SUCH_VARIABLE" }] } },
  { what: "a failing eval", root: { params: [{ name: "day", eval: "$(exit 3)" }] } },
])("the failure and exit handlers run after $what", async ({ root }, test) => {
  const scene = newScene(test);
  scene.write("yaml", [{ id: "work" }], root);
  expect(await scene.site.run(scene.flow)).toMatchObject({ state: "failed", error: { reason: "preparation_failed" } });
  expect(scene.marks()).toEqual(["begin on_failure", "end on_failure", "begin on_exit", "end on_exit"]);
});

test.concurrent("after a failed preparation, a handler gets no empty variable and no folder that was not meant", async (test) => {
  const scene = newScene(test);
  const exit = { run: `echo "$SCRATCH $(ls -A | wc -l)" >>${scene.folder}/marks` };
  const root = { params: [{ name: "SCRATCH", eval: "$(exit 3)" }], working_dir: "${params.SCRATCH}" };
  scene.writeYaml([{ ...root, handler_on: { exit }, steps: [scene.step("work")] }]);
  expect(await scene.site.run(scene.flow)).toMatchObject({ state: "failed", error: { reason: "preparation_failed" } });
  expect(scene.marks()).toEqual([expect.stringMatching(/^unavailable +0$/)]);
  expect(existsSync(join(scene.site.cluster.flowsRoot, "unavailable"))).toBe(false);
});

test.concurrent.for([
  { force: false, state: "succeeded" },
  { force: true, state: "aborted" },
])("a run whose success handler gets a stop with force $force ends as $state", async ({ force, state }, test) => {
  const scene = newScene(test);
  scene.write("yaml", [{ id: "work" }]);
  scene.set("hold", "on_success");
  const id = await scene.start();
  await scene.untilBegun("on_success");
  await scene.site.call("runs.stop", { id, force });
  if (!force) scene.clear("hold", "on_success");
  expect(await scene.site.outcome(id)).toBe(state);
  expect(scene.marks().includes("end on_success")).toBe(!force);
});

test.concurrent.for(kinds)("a stop of an aborted %s run adds no audit entry", async (kind, test) => {
  const scene = newScene(test);
  const { site } = scene;
  scene.write(kind, [{ id: "work" }]);
  scene.set("hold", "work");
  const id = await scene.start();
  await scene.untilBegun("work");
  await site.post(`/runs/${id}/abort`);
  await site.ended(id);

  expect(await site.post(`/runs/${id}/abort`)).toMatchObject({ alreadyCompleted: true });
  await site.call("runs.stop", { id });
  expect((await site.get(`/audit?runId=${id}`)).entries).toMatchObject([{ action: "stop" }, { action: "start" }]);
});

describe.concurrent("in a queue of one", () => {
  test.for([
    { what: "step", label: "work" },
    { what: "flow.sh", label: "call" },
  ])("an aborted script run keeps its place until its $what has ended", async ({ label }, test) => {
    const scene = newScene(test);
    const { site } = scene;
    scene.write("script", [{ id: "work" }], { max_active_runs: 1 });
    scene.set("hold", label);
    scene.set("stubborn", label);
    const first = await scene.start();
    await scene.untilBegun(label);
    const second = await scene.start();

    await site.post(`/runs/${first}/abort`);
    expect(await site.get(`/runs/${first}`)).toMatchObject({ state: "aborted", completedAt: expect.any(Number) });
    await site.catchUp();
    expect(await site.get(`/runs/${second}`)).toMatchObject({ state: "queued", waiting: { reason: "queue" } });

    scene.clear("hold", label);
    expect(await site.outcome(second)).toBe("succeeded");
    const marks = scene.marks().filter((mark) => mark.endsWith(label));
    expect(marks).toEqual([`begin ${label}`, `end ${label}`, `begin ${label}`, `end ${label}`]);
  });

  test.for(kinds)("dequeue does not stop a %s run that starts while its request is on the way", async (kind, test) => {
    const scene = newScene(test);
    const { site } = scene;
    scene.write(kind, [{ id: "work" }], { queue: scene.flow, max_active_runs: 1 });
    scene.set("hold", "work");
    const first = await scene.start();
    await scene.untilBegun("work");
    const second = await scene.start();

    // This stands between the command and the API, and holds back the request that changes something.
    const relay = createServer(async (request, response) => {
      const { method, url = "" } = request;
      const body = method === "POST" ? await text(request) : undefined;
      if (body !== undefined && !/\.(list|find|get|summary)\b/.test(url)) {
        relay.emit("held");
        await scene.untilBegun("work", 2);
      }
      const answer = await fetch(site.url + url, { method, body });
      response.writeHead(answer.status, { "content-type": "application/json" }).end(await answer.text());
    });
    const env = { MILLRACE_URL: `http://127.0.0.1:${await listen(test, relay)}` };
    const dequeue = site.cluster.command(["dequeue", scene.flow], env);
    expect(await Promise.race([once(relay, "held"), dequeue])).toEqual([]);
    await site.post(`/runs/${first}/abort`);

    const { code, stdout } = await dequeue;
    scene.clear("hold", "work");
    expect(await site.outcome(second), stdout).toBe("succeeded");
    expect(code).toBe(1);
  });
});
