import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { Cluster, type Server } from "@millrace/testing/cluster";
import { waitFor } from "@millrace/testing/flows";
import { Rest } from "@millrace/testing/rest";
import { scratch } from "@millrace/testing/scratch";
import { SuiteScope } from "@millrace/testing/suite-scope";
import { afterAll, beforeAll, expect, test } from "vitest";
import { button, expectAccessible, link, logOf, runIs, sees, sharedBrowser, throughDialog } from "./browser.ts";

const flows = {
  "release.yaml": `labels: [prod]
schedule: "0 0 1 1 *"
params:
  - { name: size, enum: [small, large], default: small }
  - { name: copies, type: integer, default: 2, maximum: 9 }
  - { name: ticket, required: true, pattern: "^T-" }
steps:
  - id: plan
    run: echo "\${params.copies} \${params.size} for \${params.ticket}"
    approval: { prompt: "Ship <i>it</i>?" }
  - id: note
    depends: plan
    action: human.task
    with: { prompt: Write the note, form: { type: object, properties: { text: { type: string } }, required: [text] } }
  - { id: ship, depends: note, run: 'echo "shipped: \${steps.note.outputs.text}"' }
`,
  "single.yaml": `max_active_runs: 1
params: [{ name: gate, type: string }]
steps:
  - id: hold
    run: |
      echo "held by $$"
      ${waitFor("${params.gate}/open")}
  - { id: after, depends: hold, run: echo released }
`,
  "broken.yaml": "steps:\n  - { id: a, run: echo a, depends: ghost }\n",
  "shared.yaml": "steps:\n  - { id: a, run: echo a }\n",
};

const suite = new SuiteScope();
const newPage = sharedBrowser(suite);
let cluster: Cluster;
let api: Server;
let worker: Server;
let rest: Rest;

beforeAll(async () => {
  cluster = await Cluster.create(suite, { flows });
  [api, worker] = await Promise.all([cluster.api(), cluster.worker({ MILLRACE_LABELS: "zone=north" })]);
  rest = new Rest(api.url);
});
afterAll(suite.end);

test("the list of flows shows errors, filters, suspends, and notices a new file", async (context) => {
  const page = await newPage(context);
  await page.goto(api.url);
  await sees(page, 'Line 2: depends names "ghost"');
  await button(page, "Suspend the schedule of release").click();
  await sees(page, "Suspended");
  writeFileSync(join(cluster.flowsRoot, "newcomer.yaml"), flows["shared.yaml"]);
  await link(page, "newcomer").waitFor();

  const row = page.getByRole("listitem").filter({ hasText: "newcomer" });
  await sees(row, "Never run");
  await rest.start("newcomer");
  await sees(row, "Succeeded");
  await link(row, "Succeeded").waitFor();

  await page.keyboard.press("/");
  await page.keyboard.type("prod");
  await link(page, "newcomer").waitFor({ state: "detached" });
  await page.reload();
  await link(page, "release").waitFor();
  expect(await page.getByRole("region", { name: "Flows" }).getByRole("listitem").count()).toBe(1);
});

test("typed parameters are checked, and waiting steps are approved, answered and rejected", async (context) => {
  const page = await newPage(context, { expected: /status of 400/ });
  await page.goto(`${api.url}/flows/release`);
  await throughDialog(page, "Start", "Start", { ticket: "17" });
  const dialog = page.getByRole("dialog");
  await sees(dialog, '"ticket" must match ^T-');
  await expectAccessible(page);
  await dialog.getByLabel("ticket").fill("T-17");
  await dialog.getByLabel("size").selectOption("large");
  await button(dialog, "Start").click();

  await sees(page, "Ship <i>it</i>?");
  await sees(logOf(page), "2 large for T-17");
  await throughDialog(page, "Approve", "Approve");
  await throughDialog(page, "Answer", "Answer", { text: "all good" });
  await sees(logOf(page), "shipped: all good");

  await throughDialog(page, "Run again", "Start");
  await throughDialog(page, "Reject", "Reject", { Comment: "not today" });
  await runIs(page, "Rejected");
  await link(page, "Audit").click();
  await sees(page, "reason: not today");
  await expectAccessible(page);

  await link(page, "Runs").click();
  await page.getByLabel("Status").selectOption("rejected");
  await page.getByLabel("Time").selectOption("1h");
  await sees(page, "1–1 of 1 run");
  await expectAccessible(page);
  await page.goto(`${api.url}/flows/release/history`);
  const ship = page.getByRole("row", { name: /^ship/ });
  await expectAccessible(page);
  await link(ship, "Succeeded").click();
  await sees(logOf(page), "shipped: all good");
});

test("the editor keeps a draft, and does not overwrite someone else's change unasked", async (context) => {
  const page = await newPage(context, { expected: /status of 409/ });
  const file = join(cluster.flowsRoot, "shared.yaml");
  await page.goto(`${api.url}/flows/shared/edit`);
  await page.getByRole("textbox").click();
  await page.keyboard.insertText("# mine");
  await link(page, "Overview").click();
  await sees(page, "It has not run yet");
  await expectAccessible(page);
  await link(page, "Editor").click();
  await sees(page, "# mine");

  writeFileSync(file, `# theirs\n${flows["shared.yaml"]}`);
  await button(page, "Save").click();
  await sees(page, "Someone else has changed this file");
  expect(readFileSync(file, "utf8")).toContain("# theirs");
  await button(page, "Replace theirs with mine").click();
  await sees(page, /^Saved$/);
  expect(readFileSync(file, "utf8")).toBe(`${flows["shared.yaml"]}# mine`);
});

test("a script flow is created, run, renamed and deleted, on a phone", async (context) => {
  const page = await newPage(context, { viewport: { width: 375, height: 700 }, expected: /status of 404/ });
  await page.goto(api.url);
  await button(page, "New flow").click();
  await page.getByLabel("Script flow").check();
  await page.getByLabel("Name").fill("scripted");
  await button(page, "Create").click();
  await link(page, "steps/greet/step.sh").click();
  await sees(page, "Hello from run");
  await throughDialog(page, "Start", "Start");
  await runIs(page, "Succeeded");
  await sees(logOf(page), "Hello from run");
  await sees(page, "Stage greeting");
  expect(await page.getByRole("main").evaluate((main) => main.scrollWidth - main.clientWidth)).toBe(0);

  await link(page, "scripted").click();
  await throughDialog(page, "Rename", "Rename", { "New name": "renamed" });
  await page.getByRole("heading", { name: "renamed" }).waitFor();
  await link(page, "All runs (1)").waitFor();
  await throughDialog(page, "Delete", "Delete");
  await link(page, "broken").waitFor();
  expect(await link(page, "renamed").count()).toBe(0);
});

test("queues and workers are shown; a lost connection heals; an attempt that was cut off keeps its log", async (context) => {
  const gate = scratch(context);
  const first = await rest.start("single", { params: { gate } });
  await rest.start("single", { params: { gate } });
  const page = await newPage(context, { expected: /ERR_/ });
  await page.goto(`${api.url}/queues`);
  await sees(page, "1 of 1 places in use");
  await link(page, /^#1/).click();
  await sees(page, 'Number 1 in the queue "single"');
  await link(page, "Workers").click();
  await sees(page, "zone=north");
  await link(page, /single \/ hold/).waitFor();
  await expectAccessible(page);
  await throughDialog(page, "Drain", "Drain");
  await sees(page, "Draining");
  await link(page, /single \/ hold/).click();
  const firstWords = await logOf(page)
    .getByText(/held by/)
    .innerText();
  await button(page, "Pause").click();
  await runIs(page, "Paused");
  await button(page, "Resume").click();
  await runIs(page, "Running");

  await Promise.all([api.process.signal("SIGKILL"), worker.process.stop()]);
  await sees(page, "The connection is lost");
  writeFileSync(join(gate, "open"), "");
  await Promise.all([cluster.api({ MILLRACE_PORT: new URL(api.url).port }), cluster.worker()]);
  await runIs(page, "Succeeded");
  await page.getByText("The connection is lost").waitFor({ state: "detached" });
  expect(page.url()).toContain(first);
  await page.getByLabel("Attempt", { exact: true }).selectOption({ label: "Attempt 1: interrupted" });
  await sees(logOf(page), firstWords);
  await link(page, "Timeline").click();
  await page.getByRole("button", { name: /hold #2/ }).waitFor();
  expect(await page.getByRole("region", { name: "Timeline" }).getByRole("heading").count()).toBe(2);
  await expectAccessible(page);
});
