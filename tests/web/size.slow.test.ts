import { Cluster } from "@millrace/testing/cluster";
import { Rest } from "@millrace/testing/rest";
import { SuiteScope } from "@millrace/testing/suite-scope";
import type { Page } from "playwright-core";
import { afterAll, beforeAll, expect, test } from "vitest";
import { link, logOf, sees, sharedBrowser } from "./browser.ts";

// A page stays quick by drawing only what is in sight, so that is what is counted here, and not time.

const numbers = (count: number) => Array.from({ length: count }, (_, index) => index + 1);

const flows = {
  ...Object.fromEntries(numbers(1000).map((n) => [`flow-${n}.yaml`, `steps:\n  - run: echo ${n}\n`])),
  "a-long-log.yaml": "steps:\n  - run: seq 1000000 | sed 's/.*/line &./'\n",
  "a-wide-run.yaml": `worker_selector: { made: never }
steps:
  - { id: split, run: echo split }
${numbers(4999)
  .map((n) => `  - { id: part_${n}, depends: split, run: echo part }`)
  .join("\n")}
`,
};

const suite = new SuiteScope();
const newPage = sharedBrowser(suite);
let rest: Rest;

beforeAll(async () => {
  rest = new Rest((await (await Cluster.create(suite, { flows })).up()).url);
});
afterAll(suite.end);

async function expectFewElements(page: Page) {
  expect(await page.locator("*").count()).toBeLessThan(1500);
}

test("the first page loads under 300 kB of script, and lists 1,000 flows", async (context) => {
  const page = await newPage(context);
  await page.goto(rest.url);
  await link(page, "flow-1").waitFor();
  const scripts = await page.evaluate<{ encodedBodySize: number }[]>(
    "performance.getEntriesByType('resource').filter(({ name }) => name.endsWith('.js')).map((entry) => entry.toJSON())",
  );
  const bytes = scripts.reduce((sum, { encodedBodySize }) => sum + encodedBodySize, 0);
  expect(bytes).toBeGreaterThan(0);
  expect(bytes).toBeLessThan(300_000);

  await page.getByRole("region", { name: "Flows" }).press("End");
  await link(page, "flow-1000").waitFor();
  await expectFewElements(page);
  await page.getByLabel("Search flows").fill("flow-777");
  await link(page, "flow-777").waitFor();
});

test("a run of 5,000 steps folds up, and says why it waits", async (context) => {
  const page = await newPage(context);
  await page.goto(`${rest.url}/runs/${await rest.start("a-wide-run")}`);
  await sees(page, "4,999 steps");
  await sees(page, "No live worker has the labels made=never");
  await page.getByLabel("Filter by name or status").fill("part_4321");
  await page.getByRole("region", { name: "Steps" }).getByRole("button", { name: "part_4321" }).click();
  await sees(page.getByRole("region", { name: "Step part_4321" }), /wait|worker/i);
  await page.getByLabel("Filter by name or status").fill("");
  await expectFewElements(page);
});

test("a log of a million lines opens at its end, and all of it can be searched", async (context) => {
  const page = await newPage(context);
  await page.goto(`${rest.url}/runs/${(await rest.run("a-long-log")).id}`);
  await sees(logOf(page), "line 1000000.");
  await page.getByLabel("Search the log").fill("line 654321.");
  const match = logOf(page).locator('[data-number="654321"] mark');
  const isInSight = async () => {
    const [line, view] = await Promise.all([match.boundingBox(), logOf(page).boundingBox()]);
    return line && view && line.y > view.y && line.y < view.y + view.height;
  };
  await match.waitFor();
  await page.getByText(/^Loading: /).waitFor({ state: "detached" });
  await expect.poll(isInSight, { timeout: 60_000 }).toBe(true);
  await expectFewElements(page);
});
