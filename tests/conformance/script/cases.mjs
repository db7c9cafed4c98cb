// Black-box tests of the script protocol (docs/script-flows.md). README.md says how they are run.
import assert from "node:assert/strict";
import { describe, test } from "vitest";
import {
  alive,
  ends,
  get,
  getRun,
  has,
  ok,
  patch,
  post,
  reaches,
  refused,
  scratch,
  send,
  stepsOf,
  target,
  unique,
  until,
} from "./client.mjs";

const UUID = /^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/;
const NO_RUN = "00000000-0000-4000-8000-000000000000";
const FORM = "application/x-www-form-urlencoded";

const stage = (name, ...steps) => ({ stage: name, final: false, steps });
const final = (name, ...steps) => ({ stage: name, final: true, steps });
const ids = (list) => list.map((item) => item.id);
const isRecent = (ms) =>
  assert.ok(Number.isInteger(ms) && Math.abs(Date.now() - ms) < 600_000, `${ms} is not a recent time in milliseconds`);

/** Drives flows/planned, whose flow.sh and steps/work/step.sh explain the plan and the settings. */
function planned(t) {
  const s = scratch(t);
  const noted = (word) =>
    s
      .lines("trace")
      .filter((line) => line.startsWith(`${word} `))
      .map((line) => line.slice(word.length + 1));
  return {
    ...s,
    /** A step definition. Upper-case members go to its env. */
    step(id, more = {}) {
      const definition = { id, name: "work", env: { DIR: s.dir } };
      for (const [key, value] of Object.entries(more)) (/^[A-Z]/.test(key) ? definition.env : definition)[key] = value;
      return definition;
    },
    run: (plan) => s.start("planned", { plan }),
    trace: () => s.lines("trace"),
    calls: () => noted("flow"),
    starts: () => noted("start"),
    sees: (line) =>
      until(
        () => `"${line}" in the trace: ${s.lines("trace")}`,
        () => s.lines("trace").includes(line),
      ),
    /** The answers that flow.sh got to its first `count` stages. */
    async replies(count) {
      await until(`${count} answers to flow.sh`, () => s.lines("replies").length >= count);
      return s.lines("replies").map((line, i) => ({
        what: `stage post ${i + 1}`,
        status: Number(line.slice(-3)),
        body: JSON.parse(line.slice(0, -4)),
      }));
    },
  };
}

/** Lets the engine take another run through two stages, so that whatever it was about to do has happened. */
async function settle(t) {
  const p = planned(t);
  await ends(
    await p.run({
      first: [stage("one", p.step(unique("tick")))],
      "completed:one": [final("two", p.step(unique("tock")))],
    }),
    "completed",
  );
}

describe("flows and runs", () => {
  test("[observed] GET /health reports a healthy server", async () => {
    has(ok(await get(target.api.replace(/\/api\/v1$/, "/health"))), { status: "healthy" });
  });

  test("[observed] hello_world runs through both of its stages", async (t) => {
    const id = scratch(t).started(await post("/runs", { flowName: "hello_world" }));
    await ends(id, "completed");
    const { logs } = ok(await get(`/runs/${id}/logs?entityId=farewell-step`));
    assert.equal(logs.filter((log) => log.message === "Goodbye.").length, 1);
  });

  test("[documented] POST /flows/hello_world/runs runs it, and the run shows its stages and fields", async (t) => {
    const reply = await post("/flows/hello_world/runs", {});
    const id = scratch(t).started(reply);
    has(reply.body, { flowName: "hello_world", status: "pending" });
    const { stages } = await ends(id, "completed");
    assert.deepEqual(
      stages.map((s) => [s.name, s.status, s.final]),
      [
        ["greeting", "completed", false],
        ["farewell", "completed", true],
      ],
    );
    for (const s of stages) [s.createdAt, s.completedAt].forEach(isRecent);
    const { fields } = ok(await get(`/runs/${id}/fields?stepId=greet-step`));
    assert.equal(fields[0].fields.message, "Hello, World!");
  });

  test("[documented] GET /flows lists the executable flows and their executable steps", async () => {
    const flows = Object.fromEntries(ok(await get("/flows")).flows.map((flow) => [flow.name, flow]));
    assert.deepEqual(flows.hello_world.steps, ["farewell", "greet"]);
    assert.match(flows.hello_world.path, /hello_world$/);
    assert.deepEqual(flows.idle.steps, []);
    assert.ok(!flows.planned.steps.includes("no_run_bit"));
    assert.equal(flows.no_run_bit, undefined);
  });

  test("[observed] POST /runs answers with a pending run that keeps its input, metadata, title and times", async (t) => {
    const given = { flowName: "idle", input: { list: [1, null, { deep: 'é "q" \\ 日本' }] }, metadata: { by: "cron" } };
    const reply = await post("/runs", given);
    const id = scratch(t).started(reply);
    assert.match(id, UUID);
    has(reply.body, { ...given, status: "pending", flowTitle: "A flow at rest", startedAt: null, completedAt: null });
    const run = await until("completedAt", async () => {
      const now = await getRun(id);
      return now.completedAt && now;
    });
    has(run, {
      ...given,
      id,
      status: "completed",
      createdAt: reply.body.createdAt,
      error: null,
      terminationReason: null,
    });
    [run.createdAt, run.startedAt, run.completedAt].forEach(isRecent);
    assert.ok(run.createdAt <= run.startedAt && run.startedAt <= run.completedAt);
  });

  test("[documented] a trigger takes any JSON as input, under any Content-Type, or no body at all", async (t) => {
    const s = scratch(t);
    for (const input of [[1, "two"], "text", 0, false]) {
      assert.deepEqual((await getRun(s.started(await post("/runs", { flowName: "idle", input })))).input, input);
    }
    for (const type of [FORM, "text/plain"]) {
      has(await getRun(s.started(await post("/flows/idle/runs", '{"input": {"sum": "1+1=2"}}', type))), {
        input: { sum: "1+1=2" },
      });
    }
    await ends(s.started(await post("/flows/idle/runs")), "completed");
  });

  test("[observed] a flow that schedules nothing completes, and its output is kept on the run", async (t) => {
    const id = scratch(t).started(await post("/runs", "flowName=idle", FORM));
    has(await ends(id, "completed"), { stdout: "nothing to do\n", stderr: "and nothing wrong\n" });
  });

  test("[observed] PATCH /runs/{id} lets a flow name its run and end it with an output and an error", async (t) => {
    const id = await scratch(t).start("early_end");
    await ends(id, "failed");
    await settle(t);
    has(await getRun(id), {
      status: "failed",
      name: "Stock check",
      description: "Counts the shelves",
      output: { shelves: 0 },
      error: { why: "no shelves" },
    });
    has(ok(await patch(`/runs/${id}`, { name: "Renamed" })), {
      id,
      name: "Renamed",
      description: "Counts the shelves",
      status: "failed",
    });
    for (const body of [{}, { status: "sleeping" }, { name: 5 }]) refused(await patch(`/runs/${id}`, body), 400);
  });

  test("[observed] GET /runs filters by flow and status, sorts and pages", async (t) => {
    const s = scratch(t);
    const list = async (query) => ok(await get(`/runs?flowName=listed&${query}`));
    const [before, failedBefore] = [(await list("")).pagination.total, (await list("status=failed")).pagination.total];
    const made = [];
    for (const code of [0, 1, 0, 1, 0]) {
      made.push(await s.start("listed", { code }));
      await ends(made.at(-1), code ? "failed" : "completed");
    }
    await ends(await s.start("idle"), "completed");
    const [a, b, c, d, e] = made;

    const all = await list("");
    assert.deepEqual(all.pagination, { total: before + 5, limit: 20, offset: 0 });
    assert.deepEqual(ids(all.data).slice(0, 5), [e, d, c, b, a]);
    has(all.data[0], { flowName: "listed", status: "completed" });
    const page = await list("limit=2&offset=1");
    assert.deepEqual([ids(page.data), page.pagination], [[d, c], { total: before + 5, limit: 2, offset: 1 }]);
    const failed = await list("status=failed&limit=2");
    assert.deepEqual([ids(failed.data), failed.pagination.total], [[d, b], failedBefore + 2]);
    assert.deepEqual(ids((await list(`sortBy=createdAt&sortOrder=asc&offset=${before}`)).data), made);
    assert.deepEqual((await list(`offset=${before + 5}`)).data, []);
  });

  test('[documented] GET /runs also lists under "runs", caps limit at 100 and refuses nonsense', async (t) => {
    await scratch(t).start("idle");
    const body = ok(await get("/runs?limit=500"));
    assert.ok(body.runs?.length > 0, 'no "runs" in the answer');
    assert.deepEqual(ids(body.runs), ids(body.data));
    assert.equal(body.pagination.limit, 100);
    for (const query of ["limit=many", "offset=-1", "status=sleeping", "sortOrder=up"])
      refused(await get(`/runs?${query}`), 400, "INVALID_REQUEST");
  });
});

describe("what a script is given", () => {
  async function look(t, env = {}) {
    const s = scratch(t);
    const tag = unique("look");
    const id = await s.start("surroundings", { tag, env });
    await ends(id, "failed");
    return { id, tag, seen: (name) => JSON.parse(s.read(`${name}.json`)) };
  }

  test("[observed] flow.sh runs in its folder and is told the run, the flow, the API and the stage that ended", async (t) => {
    const { id, seen } = await look(t);
    for (const [call, completed, failed] of [
      ["first", "", ""],
      ["completed", "first look", ""],
      ["failed", "", "second look"],
    ]) {
      const { cwd, stdin, args, env } = seen(call);
      assert.match(cwd, /\/surroundings$/);
      assert.deepEqual([stdin, args], ["ended", 0]);
      has(env, { MAXQ_RUN_ID: id, MAXQ_FLOW_NAME: "surroundings", MAXQ_STEP_ID: null });
      assert.match(env.MAXQ_API, /^https?:\/\/.+\/api\/v1$/);
      assert.deepEqual(
        [env.MAXQ_COMPLETED_STAGE ?? "", env.MAXQ_FAILED_STAGE ?? ""],
        [completed, failed],
        `in the call "${call}"`,
      );
    }
  });

  test("[documented] MAXQ_COMPLETED_STAGE is set, and empty, in the first call", async (t) => {
    const { seen } = await look(t);
    assert.equal(seen("first").env.MAXQ_COMPLETED_STAGE, "");
  });

  test("[observed] step.sh runs in its folder, is told who it is, and gets its env exactly as posted", async (t) => {
    const given = {
      PLAIN: "x",
      lower_case: "y",
      EMPTY: "",
      TRICKY: "$(echo no) `echo no` ${HOME} $HOME \"a\" 'b' \\n *\nsecond line é",
    };
    const { id, tag, seen } = await look(t, given);
    const { cwd, stdin, args, env } = seen("step-0");
    assert.match(cwd, /\/surroundings\/steps\/look$/);
    assert.deepEqual([stdin, args], ["ended", 0]);
    has(env, {
      ...given,
      MAXQ_RUN_ID: id,
      MAXQ_FLOW_NAME: "surroundings",
      MAXQ_STAGE: "first look",
      MAXQ_STEP_ID: `${tag}-0`,
      MAXQ_STEP_NAME: "look",
    });
    assert.match(env.MAXQ_API, /^https?:\/\/.+\/api\/v1$/);
    has(seen("completed").env, { PLAIN: null });
  });

  test("[observed] a step starts another run and follows it through MAXQ_API", async (t) => {
    const p = planned(t);
    const id = await p.run({ first: [final("only", p.step("parent", { name: "spawn" }))] });
    await ends(id, "completed");
    has(await getRun(await p.line("child")), { flowName: "idle", status: "completed", metadata: { parent: id } });
  });
});

describe("stages and callbacks", () => {
  test("[observed] a stage is accepted with 201, and the flow is called back once its last step is done, but not after the final stage", async (t) => {
    const p = planned(t);
    const id = await p.run({
      first: [stage("one", p.step("quick"), p.step("slow", { WAIT_FOR: "go" }))],
      "completed:one": [final("two", p.step("closing"))],
    });
    const body = ok((await p.replies(1))[0], 201);
    has(body, { stage: "one", scheduled: 2 });
    assert.deepEqual(
      body.steps.map((s) => [s.id, s.name, s.status]),
      [
        ["quick", "work", "pending"],
        ["slow", "work", "pending"],
      ],
    );
    await p.sees("end quick");
    await settle(t);
    assert.deepEqual(p.calls(), ["first"]);
    has(await getRun(id), { status: "running", completedAt: null });
    p.write("go");
    await ends(id, "completed");
    await settle(t);
    assert.deepEqual(p.trace().slice(-4), ["end slow", "flow completed:one", "start closing", "end closing"]);
    assert.deepEqual(p.calls(), ["first", "completed:one"]);
  });

  test("[documented] a stage without steps completes at once, and a callback that schedules nothing completes the run", async (t) => {
    const p = planned(t);
    await ends(
      await p.run({ first: [stage("empty")], "completed:empty": [stage("last", p.step("after-empty"))] }),
      "completed",
    );
    assert.deepEqual(p.trace(), [
      "flow first",
      "flow completed:empty",
      "start after-empty",
      "end after-empty",
      "flow completed:last",
    ]);
  });

  test("[observed] a completed stage that is posted again runs again", async (t) => {
    const s = scratch(t);
    await ends(await s.start("repeat"), "completed");
    assert.deepEqual(s.lines("laps"), ["final=false", "final=false", "final=true"]);
  });

  test("[observed] a failed stage, even the final one, calls the flow back and then fails the run", async (t) => {
    const p = planned(t);
    const run = await ends(await p.run({ first: [final("only", p.step("doomed", { NEEDS: "never" }))] }), "failed");
    assert.deepEqual(p.trace(), ["flow first", "start doomed", "flow failed:only"]);
    has(run, { terminationReason: null });
    isRecent(run.completedAt);
  });

  test("[observed] a final stage posted by the failed-stage call completes the run", async (t) => {
    const p = planned(t);
    const id = await p.run({
      first: [stage("try", p.step("plan-a", { NEEDS: "never" }))],
      "failed:try": [final("recover", p.step("plan-b"))],
    });
    await reaches(id, "completed");
    assert.deepEqual(p.trace(), ["flow first", "start plan-a", "flow failed:try", "start plan-b", "end plan-b"]);
  });

  test("[documented] a run stays running during a clean-up stage, and fails if nothing follows it", async (t) => {
    const p = planned(t);
    const id = await p.run({
      first: [stage("try", p.step("spill", { NEEDS: "never" }))],
      "failed:try": [stage("clean", p.step("mop", { WAIT_FOR: "go" }))],
    });
    await p.sees("start mop");
    await settle(t);
    has(await getRun(id), { status: "running", completedAt: null });
    p.write("go");
    await ends(id, "failed");
    assert.deepEqual(p.calls(), ["first", "failed:try", "completed:clean"]);
  });

  test("[documented] a flow that answers a failure by starting over is refused, so its run fails instead of looping", async (t) => {
    const p = planned(t);
    const opening = stage("one", p.step("loop-fine"));
    const id = await p.run({
      first: [opening],
      "completed:one": [final("two", p.step("loop-broken", { NEEDS: "never" }))],
      "failed:two": [opening],
    });
    refused((await p.replies(3))[2], 409, "STAGE_ALREADY_SCHEDULED");
    await ends(id, "failed");
    assert.deepEqual(p.starts(), ["loop-fine", "loop-broken"]);
  });

  test("[observed] flow.sh failing in its first call fails the run", async (t) => {
    const p = planned(t);
    await ends(await p.run({ first: ["exit 3"] }), "failed");
    assert.deepEqual(p.calls(), ["first"]);
  });

  test("[documented] flow.sh failing in a callback fails the run with an error and cancels the steps that wait", async (t) => {
    const p = planned(t);
    const id = await p.run({
      first: [stage("one", p.step("before-crash"))],
      "completed:one": [
        final("two", p.step("in-crash", { WAIT_FOR: "go" }), p.step("after-crash", { dependsOn: ["in-crash"] })),
        "exit 3",
      ],
    });
    const run = await ends(id, "failed");
    has(run.error, { reason: "flow_failed", exitCode: 3 });
    isRecent(run.completedAt);
    p.write("go");
    await settle(t);
    has((await stepsOf(id))["after-crash"], { status: "cancelled" });
    assert.ok(!p.starts().includes("after-crash"));
    has(await getRun(id), { status: "failed" });
  });
});

describe("steps", () => {
  test("[observed] a step starts only when all that it depends on has completed", async (t) => {
    const p = planned(t);
    const id = await p.run({
      first: [
        final(
          "diamond",
          p.step("bottom", { dependsOn: ["left", "right"] }),
          p.step("left", { dependsOn: ["top"] }),
          p.step("right", { dependsOn: ["top"], WAIT_FOR: "go" }),
          p.step("top"),
        ),
      ],
    });
    await p.sees("end left");
    await settle(t);
    assert.deepEqual(p.trace().slice(1, 3), ["start top", "end top"]);
    assert.ok(!p.starts().includes("bottom"));
    p.write("go");
    await ends(id, "completed");
    assert.deepEqual(p.trace().slice(-3), ["end right", "start bottom", "end bottom"]);
  });

  test("[observed] a fan-out runs side by side, and each of its steps runs once", async (t) => {
    const p = planned(t);
    const meeting = ["meet-0", "meet-1", "meet-2", "meet-3"];
    const shards = Array.from({ length: 24 }, (_, i) => `shard-${i}`);
    const WAIT_FOR = meeting.map((id) => `${id}.started`).join(" ");
    await ends(
      await p.run({
        first: [final("wide", ...meeting.map((id) => p.step(id, { WAIT_FOR })), ...shards.map((id) => p.step(id)))],
      }),
      "completed",
    );
    assert.deepEqual(p.starts().sort(), [...meeting, ...shards].sort());
  });

  test("[documented] a long chain runs in order although it is listed backwards", async (t) => {
    const p = planned(t);
    const links = Array.from({ length: 15 }, (_, i) => `link-${i}`);
    const steps = links.map((id, i) => p.step(id, { dependsOn: i ? [links[i - 1]] : [] })).reverse();
    await ends(await p.run({ first: [final("chain", ...steps)] }), "completed");
    assert.deepEqual(p.starts(), links);
  });

  test("[documented] a step may depend on a step of an earlier stage", async (t) => {
    const p = planned(t);
    const id = await p.run({
      first: [stage("one", p.step("earlier"))],
      "completed:one": [final("two", p.step("later", { dependsOn: ["earlier"] }))],
    });
    ok((await p.replies(2))[1], 201);
    await ends(id, "completed");
    assert.deepEqual(p.starts(), ["earlier", "later"]);
  });

  test("[observed] a failing step is tried again until it succeeds, and then its dependent runs", async (t) => {
    const p = planned(t);
    const id = await p.run({
      first: [
        final(
          "only",
          p.step("flaky", { FAIL_TIMES: "2", maxRetries: 5 }),
          p.step("after-flaky", { dependsOn: ["flaky"] }),
        ),
      ],
    });
    await ends(id, "completed");
    assert.deepEqual(p.starts(), ["flaky", "flaky", "flaky", "after-flaky"]);
    assert.deepEqual(p.calls(), ["first"]);
  });

  test("[observed] a step that keeps failing runs maxRetries + 1 times", async (t) => {
    const p = planned(t);
    await ends(
      await p.run({ first: [final("only", p.step("hopeless", { NEEDS: "never", maxRetries: 2 }))] }),
      "failed",
    );
    assert.deepEqual(p.trace(), [
      "flow first",
      "start hopeless",
      "start hopeless",
      "start hopeless",
      "flow failed:only",
    ]);
  });

  test("[observed] a failure skips all that depends on it, while the other steps of the stage go on", async (t) => {
    const p = planned(t);
    const id = await p.run({
      first: [
        final(
          "only",
          p.step("root", { NEEDS: "never" }),
          p.step("child", { dependsOn: ["root"], maxRetries: 2 }),
          p.step("grandchild", { dependsOn: ["child", "aside"] }),
          p.step("aside", { WAIT_FOR: "go" }),
          p.step("after-aside", { dependsOn: ["aside"] }),
        ),
      ],
    });
    await p.sees("start root");
    await settle(t);
    has(await getRun(id), { status: "running" });
    p.write("go");
    await ends(id, "failed");
    assert.deepEqual(p.starts().sort(), ["after-aside", "aside", "root"]);
    assert.deepEqual(p.trace().slice(-2), ["end after-aside", "flow failed:only"]);
  });

  test("[documented] a step that is killed by a signal has failed", async (t) => {
    const p = planned(t);
    const id = await p.run({
      first: [final("only", p.step("victim", { name: "killed" }), p.step("after-victim", { dependsOn: ["victim"] }))],
    });
    await ends(id, "failed");
    assert.deepEqual(p.starts(), []);
    has((await stepsOf(id)).victim.error, { reason: "signal", signal: "SIGKILL" });
  });

  test("[documented] MAXQ_STEP_TIMEOUT ends an attempt that takes too long, and it counts as a failure", async (t) => {
    const p = planned(t);
    const id = await p.run({
      first: [final("only", p.step("overdue", { WAIT_FOR: "never", MAXQ_STEP_TIMEOUT: "1", maxRetries: 1 }))],
    });
    await ends(id, "failed");
    assert.deepEqual(p.starts(), ["overdue", "overdue"]);
    const pid = Number(await p.line("overdue.pid"));
    await until("the step to end", () => !alive(pid));
    has((await stepsOf(id)).overdue.error, { reason: "timeout" });
  });

  test("[observed] a step that prints megabytes completes", async (t) => {
    const p = planned(t);
    await ends(
      await p.run({
        first: [
          final("only", p.step("chatter", { name: "noisy" }), p.step("after-chatter", { dependsOn: ["chatter"] })),
        ],
      }),
      "completed",
    );
    assert.deepEqual(p.starts(), ["after-chatter"]);
  });

  test("[documented] GET /runs/{id}/steps tells what happened to each step, with filters and paging", async (t) => {
    const p = planned(t);
    const id = await p.run({
      first: [
        stage(
          "one",
          p.step("z-second-try", { FAIL_TIMES: "1", maxRetries: 3, FIELDS: '{"n": 1}' }),
          p.step("y-loud", { name: "noisy" }),
        ),
      ],
      "completed:one": [
        final("two", p.step("x-broken", { NEEDS: "never" }), p.step("w-skipped", { dependsOn: ["x-broken"] })),
      ],
    });
    await reaches(id, "failed");
    const steps = await stepsOf(id);
    const good = steps["z-second-try"];
    has(good, {
      runId: id,
      name: "work",
      stage: "one",
      status: "completed",
      dependsOn: [],
      retryCount: 1,
      maxRetries: 3,
      fields: { n: 1 },
      error: null,
    });
    has(good, {
      stdout: "out of z-second-try\n",
      stderr: "err of z-second-try\n",
      durationMs: good.completedAt - good.startedAt,
    });
    has(good.env, { FAIL_TIMES: "1" });
    [good.createdAt, good.startedAt, good.completedAt].forEach(isRecent);
    assert.ok(steps["y-loud"].stdout.startsWith("1\n2\n3\n"));
    has(steps["x-broken"].error, { reason: "exit_code", exitCode: 7 });
    has(steps["w-skipped"], { status: "failed", dependsOn: ["x-broken"], startedAt: null });
    has(steps["w-skipped"].error, { reason: "dependency_failed", failed_step: "x-broken" });

    const list = async (query) => ok(await get(`/runs/${id}/steps?${query}`));
    assert.deepEqual((await list("")).pagination, { total: 4, limit: 100, offset: 0 });
    for (const [query, wanted] of Object.entries({
      "": ["z-second-try", "y-loud", "x-broken", "w-skipped"],
      "stage=two": ["x-broken", "w-skipped"],
      "status=completed&name=work": ["z-second-try"],
      "id=y-loud": ["y-loud"],
      "limit=2&offset=1": ["y-loud", "x-broken"],
      "sortOrder=desc&limit=1": ["w-skipped"],
    }))
      assert.deepEqual(ids((await list(query)).steps), wanted, `?${query}`);
  });

  test("[documented] PATCH /steps/{id} stores an output but not a status, and GET /steps/{id} needs runId once two runs share the id", async (t) => {
    const p = planned(t);
    const stepId = unique("report");
    const first = await p.run({ first: [final("only", p.step(stepId, { name: "report" }))] });
    await ends(first, "failed");
    has(ok(await get(`/steps/${stepId}`)), {
      id: stepId,
      runId: first,
      name: "report",
      stage: "only",
      status: "failed",
      output: { rows: 12 },
    });
    has(JSON.parse(p.read("report.reply")), { id: stepId, status: "running", output: { rows: 12 } });

    const second = await p.run({ first: [final("only", p.step(stepId))] });
    await ends(second, "completed");
    refused(await get(`/steps/${stepId}`), 409, "AMBIGUOUS_STEP_ID");
    has(ok(await get(`/steps/${stepId}?runId=${second}`)), { runId: second, status: "completed", output: null });
    refused(await get(`/steps/${unique("none")}`), 404, "STEP_NOT_FOUND");
  });
});

describe("fields", () => {
  test("[observed] posted fields are echoed, a second post replaces the first, and a post without an object is refused", async (t) => {
    const p = planned(t);
    const fields = { count: 42, list: [1.5, null, { deep: true }], text: 'é "q" \\' };
    const id = await p.run({ first: [final("only", p.step("poster", { FIELDS: JSON.stringify(fields) }))] });
    await ends(id, "completed");
    has(JSON.parse(p.read("poster.reply")), { id: "poster", runId: id, fields });
    const route = `/runs/${id}/steps/poster/fields`;
    has(ok(await post(route, { fields: { other: 1 } })), { fields: { other: 1 } });
    for (const body of [{}, { fields: [1] }, { fields: "text" }, '{"fields": ']) refused(await post(route, body), 400);
  });

  test("[observed] only the exit code decides how a step ended, whatever its fields say", async (t) => {
    const p = planned(t);
    await ends(
      await p.run({
        first: [final("only", p.step("modest", { FIELDS: '{"status": "failed", "error": "none really"}' }))],
      }),
      "completed",
    );
    await ends(
      await p.run({
        first: [final("only", p.step("boastful", { FIELDS: '{"status": "completed"}', NEEDS: "never" }))],
      }),
      "failed",
    );
    has(JSON.parse(p.read("boastful.reply")), { fields: { status: "completed" } });
  });

  test("[documented] one step reads the fields of another, in a flow that never names a Content-Type", async (t) => {
    const id = await scratch(t).start("relay", { number: 21 });
    await ends(id, "completed");
    assert.deepEqual(ok(await get(`/runs/${id}/fields?stepId=take`)).fields[0].fields, {
      doubled: 42,
      note: "a+b=c & 100%",
    });
  });

  test("[documented] GET /runs/{id}/fields selects by one step, several steps or a field name", async (t) => {
    const p = planned(t);
    const id = await p.run({
      first: [
        stage("one", p.step("pear", { FIELDS: '{"kg": 3, "ripe": true}' }), p.step("pear-2", { FIELDS: '{"kg": 0}' })),
      ],
      "completed:one": [final("two", p.step("apple", { FIELDS: '{"ripe": false}' }), p.step("basket"))],
    });
    await reaches(id, "completed");
    const query = async (text) => ok(await get(`/runs/${id}/fields?${text}`)).fields;
    const brief = async (text) => (await query(text)).map((entry) => [entry.stepId, entry.fields]);
    const [entry, ...others] = await query("stepId=pear");
    assert.deepEqual(others, []);
    has(entry, {
      stepId: "pear",
      stepName: "work",
      stageName: "one",
      status: "completed",
      fields: { kg: 3, ripe: true },
    });
    assert.equal(typeof entry.stageId, "string");
    isRecent(entry.completedAt);
    assert.deepEqual(await brief(""), [
      ["pear", { kg: 3, ripe: true }],
      ["pear-2", { kg: 0 }],
      ["apple", { ripe: false }],
      ["basket", {}],
    ]);
    assert.deepEqual(await brief("stepId=pear-2,apple"), [
      ["pear-2", { kg: 0 }],
      ["apple", { ripe: false }],
    ]);
    assert.deepEqual(await brief("fieldName=kg"), [
      ["pear", { kg: 3 }],
      ["pear-2", { kg: 0 }],
    ]);
    assert.deepEqual(await brief("stepId=apple&fieldName=kg"), []);
    assert.deepEqual(await brief("stepId=plum"), []);
  });
});

describe("the same flow more than once", () => {
  test("[documented] a second run may use the same step ids, and leaves the first run as it was", async (t) => {
    const p = planned(t);
    const run = (n) => p.run({ first: [final("only", p.step("same-id", { FIELDS: `{"n": ${n}}` }))] });
    const first = await run(1);
    await ends(first, "completed");
    const second = await run(2);
    await ends(second, "completed");
    assert.deepEqual(p.starts(), ["same-id", "same-id"]);
    assert.deepEqual(
      [(await stepsOf(first))["same-id"].fields, (await stepsOf(second))["same-id"].fields],
      [{ n: 1 }, { n: 2 }],
    );
  });

  test("[documented] runs with the same step ids go on at the same time and end each in its own way", async (t) => {
    const [a, b] = [planned(t), planned(t)];
    const [first, second] = await Promise.all(
      [a, b].map((p) =>
        p.run({
          first: [
            final(
              "only",
              p.step("twin", { WAIT_FOR: "go", NEEDS: "luck" }),
              p.step("after-twin", { dependsOn: ["twin"] }),
            ),
          ],
        }),
      ),
    );
    for (const p of [a, b]) ok((await p.replies(1))[0], 201);
    for (const p of [a, b]) await p.sees("start twin");
    a.write("luck");
    a.write("go");
    await ends(first, "completed");
    has(await getRun(second), { status: "running" });
    b.write("go");
    await ends(second, "failed");
    assert.deepEqual([a.starts(), b.starts()], [["twin", "after-twin"], ["twin"]]);
  });
});

describe("abort and retry", () => {
  test("[observed] abort ends the running flow.sh and step.sh, fails the run and bars further stages", async (t) => {
    const p = planned(t);
    const id = await p.run({ first: [stage("one", p.step("cut-short", { WAIT_FOR: "never" })), "wait never"] });
    const pids = [Number(await p.line("flow.pid")), Number(await p.line("cut-short.pid"))];
    assert.ok(pids.every(alive), "the scripts must run on the same machine as the tests");
    const body = ok(await post(`/runs/${id}/abort`));
    assert.deepEqual([typeof body.message, body.processesKilled], ["string", 2]);
    const run = await getRun(id);
    has(run, { status: "failed", terminationReason: "aborted" });
    isRecent(run.completedAt);
    await until("both scripts to end", () => !pids.some(alive));
    assert.match(refused(await post(`/runs/${id}/steps`, final("late", p.step("too-late"))), 400).error, /aborted/);
    assert.ok(ok(await get(`/runs/${id}/logs?entityType=run`)).logs.some((log) => /abort/i.test(log.message)));
  });

  test("[documented] abort sends SIGTERM first, then kills a step that ignores it, and its child too", async (t) => {
    const p = planned(t);
    const id = await p.run({ first: [final("only", p.step("mule", { name: "stubborn" }))] });
    const pids = [Number(await p.line("mule.pid")), Number(await p.line("child.pid"))];
    assert.ok(pids.every(alive), "the scripts must run on the same machine as the tests");
    ok(await post(`/runs/${id}/abort`, {}));
    await until("the step and its child to end", () => !pids.some(alive));
    assert.ok(p.trace().includes("term mule"));
  });

  test("[documented] after an abort nothing more starts, the open work shows as aborted, and a second abort is harmless", async (t) => {
    const p = planned(t);
    const id = await p.run({
      first: [
        stage(
          "one",
          p.step("done"),
          p.step("busy", { dependsOn: ["done"], WAIT_FOR: "never", maxRetries: 3 }),
          p.step("queued", { dependsOn: ["busy"] }),
        ),
      ],
    });
    await p.sees("start busy");
    const first = ok(await post(`/runs/${id}/abort`));
    const pid = Number(await p.line("busy.pid"));
    await until("the step to end", () => !alive(pid));
    await settle(t);
    assert.deepEqual(p.trace(), ["flow first", "start done", "end done", "start busy"]);
    has(first, { alreadyCompleted: false });
    const steps = await stepsOf(id);
    has(steps.done, { status: "completed", terminationReason: null });
    for (const open of [steps.busy, steps.queued, (await getRun(id)).stages[0]])
      has(open, { status: "failed", terminationReason: "aborted" });
    has(ok(await post(`/runs/${id}/abort`)), { alreadyCompleted: true, processesKilled: 0 });
  });

  test("[observed] retry takes a failed run, under the same id, to completion", async (t) => {
    const p = planned(t);
    const id = await p.run({
      first: [final("only", p.step("needy", { NEEDS: "fix" }), p.step("after-needy", { dependsOn: ["needy"] }))],
    });
    await ends(id, "failed");
    p.write("fix");
    const body = ok(await post(`/runs/${id}/retry`));
    assert.equal(typeof body.message, "string");
    has(body.run, { id, status: "pending", completedAt: null, terminationReason: null });
    await ends(id, "completed");
    assert.deepEqual(p.trace().slice(-2), ["start after-needy", "end after-needy"]);
    assert.ok(ok(await get(`/runs/${id}/logs?entityType=run`)).logs.some((log) => /retry/i.test(log.message)));
  });

  test("[observed] retry takes an aborted run to completion", async (t) => {
    const p = planned(t);
    const id = await p.run({ first: [final("only", p.step("interrupted", { WAIT_FOR: "go" }))] });
    const pid = Number(await p.line("interrupted.pid"));
    ok(await post(`/runs/${id}/abort`));
    await until("the step to end", () => !alive(pid));
    p.write("go");
    has(ok(await post(`/runs/${id}/retry`, {})).run, { status: "pending", terminationReason: null });
    has(await ends(id, "completed"), { terminationReason: null });
    assert.ok(p.trace().includes("end interrupted"));
  });

  test("[documented] retry repeats only what had not completed, with a new allowance of attempts", async (t) => {
    const p = planned(t);
    const id = await p.run({
      first: [stage("one", p.step("kept-1", { FIELDS: '{"kept": true}' }))],
      "completed:one": [
        stage("two", p.step("kept-2"), p.step("redone", { dependsOn: ["kept-2"], FAIL_TIMES: "3", maxRetries: 1 })),
      ],
      "completed:two": [final("three", p.step("fresh"))],
    });
    await ends(id, "failed");
    ok(await post(`/runs/${id}/retry`));
    const { stages } = await ends(id, "completed");
    assert.deepEqual(p.starts(), ["kept-1", "kept-2", "redone", "redone", "redone", "redone", "fresh"]);
    assert.deepEqual(p.calls(), ["first", "completed:one", "failed:two", "completed:two"]);
    assert.deepEqual(
      stages.map((s) => [s.name, s.status]),
      [
        ["one", "completed"],
        ["two", "completed"],
        ["three", "completed"],
      ],
    );
    const steps = await stepsOf(id);
    has(steps["kept-1"], { fields: { kept: true } });
    has(steps.redone, { retryCount: 1, error: null });
  });

  test("[observed] a run in the wrong state refuses abort, retry, pause, resume, step retry and new stages", async (t) => {
    const p = planned(t);
    const id = await p.run({ first: [final("only", p.step("steady", { WAIT_FOR: "go" }))] });
    await p.sees("start steady");
    refused(await post(`/runs/${id}/retry`), 409);
    for (const action of ["resume", "steps/steady/retry"]) refused(await post(`/runs/${id}/${action}`), 400);
    p.write("go");
    await ends(id, "completed");
    for (const action of ["abort", "retry", "pause", "resume", "steps/steady/retry"])
      refused(await post(`/runs/${id}/${action}`), 400);
    refused(await post(`/runs/${id}/steps`, final("late", p.step("after-the-end"))), 400);
    has(await getRun(id), { status: "completed", terminationReason: null });

    const failed = await p.run({ first: ["exit 1"] });
    await ends(failed, "failed");
    for (const action of ["abort", "pause", "resume"]) refused(await post(`/runs/${failed}/${action}`), 400);
  });
});

describe("pause, resume and step retry", () => {
  test("[observed] a paused run is listed as paused, and resume takes it to completion", async (t) => {
    const p = planned(t);
    const id = await p.run({
      first: [
        final(
          "only",
          p.step("napper", { WAIT_FOR: "go" }),
          p.step("after-napper", { dependsOn: ["napper"], WAIT_FOR: "go" }),
        ),
      ],
    });
    await p.sees("start napper");
    const paused = ok(await post(`/runs/${id}/pause`));
    assert.deepEqual([typeof paused.message, typeof paused.processesKilled], ["string", "number"]);
    has(await getRun(id), { status: "paused" });
    assert.ok(ids(ok(await get("/runs?status=paused")).data).includes(id));
    refused(await post(`/runs/${id}/pause`), 400);
    const resumed = ok(await post(`/runs/${id}/resume`));
    assert.equal(typeof resumed.message, "string");
    has(resumed.run, { id, status: "pending" });
    p.write("go");
    await ends(id, "completed");
    await p.sees("end after-napper");
  });

  test("[documented] pause lets a running step finish and starts nothing new; resume repeats nothing", async (t) => {
    const p = planned(t);
    const id = await p.run({
      first: [stage("one", p.step("underway", { WAIT_FOR: "go" }), p.step("held-back", { dependsOn: ["underway"] }))],
      "completed:one": [final("two", p.step("resumed"))],
    });
    await p.sees("start underway");
    has(ok(await post(`/runs/${id}/pause`)), { processesKilled: 0 });
    p.write("go");
    await until("the step to complete", async () => (await stepsOf(id)).underway.status === "completed");
    await settle(t);
    assert.deepEqual(p.trace(), ["flow first", "start underway", "end underway"]);
    has(await getRun(id), { status: "paused" });
    ok(await post(`/runs/${id}/resume`));
    await ends(id, "completed");
    assert.deepEqual(
      [p.starts(), p.calls()],
      [
        ["underway", "held-back", "resumed"],
        ["first", "completed:one"],
      ],
    );
  });

  test("[observed] step retry runs a failed step and its dependents again, and the flow carries on", async (t) => {
    const p = planned(t);
    const id = await p.run({
      first: [
        stage(
          "one",
          p.step("sound"),
          p.step("cracked", { dependsOn: ["sound"], NEEDS: "fix" }),
          p.step("next", { dependsOn: ["cracked"] }),
          p.step("next-but-one", { dependsOn: ["next"] }),
        ),
      ],
      "completed:one": [final("two", p.step("onward"))],
    });
    await ends(id, "failed");
    refused(await post(`/runs/${id}/steps/sound/retry`), 400);
    refused(await post(`/runs/${id}/steps/absent/retry`), 404);
    p.write("fix");
    const body = ok(await post(`/runs/${id}/steps/cracked/retry`));
    has(body.step, { id: "cracked", runId: id, status: "pending", retryCount: 0 });
    assert.deepEqual(
      body.cascadedSteps.map((s) => [s.id, s.status]).sort(),
      [
        ["next", "pending"],
        ["next-but-one", "pending"],
      ].sort(),
    );
    await ends(id, "completed");
    assert.deepEqual(p.starts(), ["sound", "cracked", "cracked", "next", "next-but-one", "onward"]);
    assert.deepEqual(p.calls(), ["first", "failed:one", "completed:one"]);
  });

  test("[observed] step retry with cascadeDownstream false leaves the dependents failed", async (t) => {
    const p = planned(t);
    const id = await p.run({
      first: [final("only", p.step("alone", { NEEDS: "fix" }), p.step("left-behind", { dependsOn: ["alone"] }))],
    });
    await ends(id, "failed");
    p.write("fix");
    has(ok(await post(`/runs/${id}/steps/alone/retry`, { cascadeDownstream: false })), { cascadedSteps: [] });
    await p.sees("end alone");
    await ends(id, "failed");
    assert.deepEqual(p.starts(), ["alone", "alone"]);
  });
});

describe("run logs", () => {
  test("[observed] log entries are stored, listed newest first and filtered; malformed ones are refused", async (t) => {
    const id = await scratch(t).start("idle");
    await ends(id, "completed");
    const entries = [
      { entityType: "run", level: "debug", message: "note 1" },
      { entityType: "stage", entityId: "load", level: "warn", message: "note 2" },
      { entityType: "step", entityId: "load-a", level: "error", message: "note 3", metadata: { tries: [1, 2] } },
      { entityType: "step", entityId: "load-b", level: "warn", message: "note 4" },
    ];
    const times = [];
    for (const entry of entries) {
      const log = ok(await post(`/runs/${id}/logs`, entry), 201);
      has(log, { ...entry, runId: id });
      assert.equal(typeof log.id, "string");
      isRecent(log.createdAt);
      times.push(log.createdAt);
      await until("the next millisecond", () => Date.now() > log.createdAt);
    }
    for (const wrong of [{ level: "loud" }, { entityType: "planet" }, { message: "" }, { message: undefined }]) {
      refused(await post(`/runs/${id}/logs`, { ...entries[0], ...wrong }), 400);
    }
    for (const [query, wanted] of Object.entries({
      "": [4, 3, 2, 1],
      "level=warn": [4, 2],
      "entityType=step": [4, 3],
      "entityId=load": [2],
      "entityType=step&level=error": [3],
      "entityType=step&limit=1": [4],
      [`after=${times[0]}&before=${times[3]}`]: [3, 2],
    })) {
      const { logs, count } = ok(await get(`/runs/${id}/logs?${query}`));
      assert.equal(count, logs.length);
      assert.deepEqual(
        logs.map((log) => log.message).filter((m) => m.startsWith("note ")),
        wanted.map((n) => `note ${n}`),
        `?${query}`,
      );
    }
  });

  test("[documented] a log entry may be about the flow", async (t) => {
    const id = await scratch(t).start("idle");
    const log = ok(await post(`/runs/${id}/logs`, { entityType: "flow", level: "info", message: "deciding" }), 201);
    assert.ok(ids(ok(await get(`/runs/${id}/logs?entityType=flow`)).logs).includes(log.id));
  });
});

describe("invalid input", () => {
  test("[observed] a malformed stage is refused with 400, and no part of it runs", async (t) => {
    const p = planned(t);
    const good = p.step("bystander");
    const wrong = [
      { final: true, steps: [good] },
      { stage: "no-final", steps: [good] },
      { stage: "no-steps", final: true },
      final("no-id", good, p.step(undefined)),
      final("bad-id", good, p.step("has space")),
      final("same-id", good, good),
      final("unknown-dependency", good, p.step("orphan", { dependsOn: ["nobody"] })),
      final("negative-retries", good, p.step("negative", { maxRetries: -1 })),
      final("number-in-env", good, p.step("numeric", { COUNT: 5 })),
    ];
    const id = await p.run({ first: [...wrong, final("right", p.step("accepted"))] });
    for (const reply of (await p.replies(wrong.length)).slice(0, wrong.length)) refused(reply, 400);
    await ends(id, "completed");
    assert.deepEqual(p.starts(), ["accepted"]);
  });

  test("[documented] each fault in a stage has its code: cycles, ids, dependencies, step names and env names", async (t) => {
    const p = planned(t);
    const cases = [
      [
        "DEPENDENCY_CYCLE",
        p.step("c1", { dependsOn: ["c3"] }),
        p.step("c2", { dependsOn: ["c1"] }),
        p.step("c3", { dependsOn: ["c2"] }),
      ],
      ["DEPENDENCY_CYCLE", p.step("own-tail", { dependsOn: ["own-tail"] })],
      ["UNKNOWN_DEPENDENCY", p.step("lost", { dependsOn: ["nobody"] })],
      ["INVALID_STEP_ID", p.step("a/b")],
      ["DUPLICATE_STEP_ID", p.step("double"), p.step("double")],
      ["STEP_NOT_FOUND", p.step("missing", { name: "no_such_step" })],
      ["STEP_NOT_FOUND", p.step("inert", { name: "no_run_bit" })],
      ["INVALID_STEP_NAME", p.step("climber", { name: "../outside" })],
      ["INVALID_REQUEST", p.step("odd-env", { "NOT A NAME": "x" })],
    ];
    const id = await p.run({
      first: [...cases.map(([, ...steps], i) => final(`wrong-${i}`, ...steps)), final("right", p.step("lost"))],
    });
    const replies = await p.replies(cases.length);
    const bodies = cases.map(([code], i) => refused(replies[i], 400, code));
    assert.deepEqual(
      [bodies[3].details.stepId, bodies[4].details.stepId, bodies[5].details.name],
      ["a/b", "double", "no_such_step"],
    );
    assert.deepEqual(
      (await ends(id, "completed")).stages.map((s) => s.name),
      ["right"],
    );
    assert.deepEqual(p.starts(), ["lost"]);
  });

  test("[documented] a step id of another stage is refused, and a call whose only stage was refused fails the run", async (t) => {
    const p = planned(t);
    const id = await p.run({
      first: [stage("one", p.step("taken"))],
      "completed:one": [final("two", p.step("taken"))],
    });
    refused((await p.replies(2))[1], 400, "DUPLICATE_STEP_ID");
    has((await ends(id, "failed")).error, { reason: "stage_rejected" });
    assert.deepEqual(p.starts(), ["taken"]);
  });

  test("[observed] a step that is missing, not executable or outside steps/ never runs, and its run fails", async (t) => {
    for (const name of ["no_such_step", "no_run_bit", "../outside"]) {
      const p = planned(t);
      await ends(await p.run({ first: [final("only", p.step(unique("unfit"), { name }))] }), "failed");
      assert.deepEqual(p.starts(), [], name);
    }
  });

  test("[documented] an unknown, non-executable or badly named flow is refused, and no run is made", async () => {
    for (const [flowName, status, code] of [
      [unique("absent"), 404, "FLOW_NOT_FOUND"],
      ["no_run_bit", 404, "FLOW_NOT_FOUND"],
      ["../flows/idle", 400, "INVALID_FLOW_NAME"],
      ["planned/../idle", 400, "INVALID_FLOW_NAME"],
      ["idle; true", 400, "INVALID_FLOW_NAME"],
    ]) {
      refused(await post("/runs", { flowName }), status, code);
      refused(await post(`/flows/${encodeURIComponent(flowName)}/runs`, {}), status, code);
    }
    assert.equal(ok(await get("/runs?flowName=no_run_bit")).pagination.total, 0);
  });

  test("[observed] an unknown run or route is 404 and a broken request is 400, each with a JSON message", async () => {
    for (const id of [NO_RUN, "not-a-uuid"]) {
      refused(await get(`/runs/${id}`), 404);
      refused(await post(`/runs/${id}/steps`, final("only", { id: "a", name: "work" })), 404);
      for (const action of ["abort", "retry", "pause", "resume", "steps/a/retry"])
        refused(await post(`/runs/${id}/${action}`), 404);
    }
    refused(await get("/no-such-route"), 404);
    for (const body of [{}, { flowName: "" }, { flowName: 7 }, '{"flowName": '])
      refused(await post("/runs", body), 400);
  });

  test("[documented] every route says by a code which thing it did not find", async (t) => {
    for (const [method, route, body] of [
      ["GET", ""],
      ["PATCH", "", { name: "x" }],
      ["GET", "/steps"],
      ["GET", "/fields"],
      ["GET", "/logs"],
      ["POST", "/abort"],
      ["POST", "/logs", { entityType: "run", level: "info", message: "x" }],
      ["POST", "/steps/a/fields", { fields: {} }],
    ])
      refused(await send(method, `/runs/${NO_RUN}${route}`, body), 404, "RUN_NOT_FOUND");
    const id = await scratch(t).start("idle");
    refused(await post(`/runs/${id}/steps/absent/fields`, { fields: {} }), 404, "STEP_NOT_FOUND");
    refused(await get("/no-such-route"), 404, "NOT_FOUND");
  });
});
