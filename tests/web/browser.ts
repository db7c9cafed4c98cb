import type { TestScope } from "@millrace/testing/scratch";
import { findTool, needTools } from "@millrace/testing/tools";
import axe from "axe-core";
import { type Browser, type BrowserContextOptions, chromium, type Locator, type Page } from "playwright-core";
import { expect, type TestContext } from "vitest";

type Within = Page | Locator;

export const button = (within: Within, name: string) => within.getByRole("button", { name, exact: true });
export const link = (within: Within, name: string | RegExp) => within.getByRole("link", { name, exact: true });
export const sees = (within: Within, text: string | RegExp) => within.getByText(text).first().waitFor();
export const logOf = (page: Page, stream = "stdout") => page.getByRole("region", { name: `Lines of ${stream}` });

/** Waits until the run on the page has this status. */
export const runIs = (page: Page, status: string) => page.locator("h1 + span", { hasText: status }).waitFor();

/** Presses a button that opens a dialog, fills in its fields by their labels, and goes ahead. */
export async function throughDialog(page: Page, opener: string, verb: string, fields: Record<string, string> = {}) {
  await button(page, opener).click();
  const dialog = page.getByRole("dialog");
  for (const [label, value] of Object.entries(fields)) await dialog.getByLabel(label, { exact: true }).fill(value);
  await button(dialog, verb).click();
}

export async function expectAccessible(page: Page) {
  if (!(await page.evaluate("'axe' in window"))) await page.evaluate(axe.source);
  const violations = await page.evaluate<axe.Result[]>(
    "axe.run({ resultTypes: ['violations'] }).then((r) => r.violations)",
  );
  const serious = violations.filter(({ impact }) => impact === "serious" || impact === "critical");
  expect(
    serious.flatMap(({ id, nodes }) => nodes.map(({ html, failureSummary }) => `${id}: ${html} ${failureSummary}`)),
  ).toEqual([]);
}

interface PageOptions extends BrowserContextOptions {
  /** Console errors that the test brings about, such as the browser's own note of a refused request. */
  expected?: RegExp;
}

/** One Chromium for a file of tests. A console error, or a request to another host, fails the test. */
export function sharedBrowser(suite: TestScope) {
  let launched: Promise<Browser> | undefined;
  suite.onTestFinished(async () => (await launched)?.close());

  return async (test: TestContext, { expected, ...options }: PageOptions = {}): Promise<Page> => {
    needTools(test, "chromium");
    launched ??= chromium.launch({ executablePath: findTool("chromium") });
    const context = await (await launched).newContext({ locale: "en-GB", reducedMotion: "reduce", ...options });
    context.setDefaultTimeout(60_000);
    const faults: string[] = [];
    context.on("console", (message) => {
      if (message.type() === "error" && !expected?.test(message.text()))
        faults.push(`${message.text()} ${message.location().url}`);
    });
    context.on("weberror", (error) => faults.push(String(error.error().stack)));
    context.on("request", (request) => new URL(request.url()).hostname === "127.0.0.1" || faults.push(request.url()));
    test.onTestFinished(async () => {
      await context.close();
      expect(faults).toEqual([]);
    });
    return context.newPage();
  };
}
