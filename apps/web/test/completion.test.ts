import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { suggestions } from "../src/editor/suggestions.ts";

const schema = JSON.parse(readFileSync(new URL("../../../schema/flow.schema.json", import.meta.url), "utf8"));

/** The caret is at `^`. */
function offered(text: string) {
  const before = text.slice(0, text.indexOf("^")).split("\n");
  const lines = text.replace("^", "").split("\n");
  return suggestions(schema, lines, before.length - 1, before.at(-1) ?? "")?.options.map(({ label }) => label) ?? [];
}

test.for([
  ["group: a\nsch^", "schedule", "group"],
  ["steps:\n  - ^", "run", "schedule"],
  ["steps:\n- id: a\n  run: x\n- id: b\n  r^", "run", "id"],
  ["steps:\n  build:\n    retry_policy:\n      l^", "limit", "run"],
  ["steps:\n  - with:\n      u^\n    action: http.request\n  - action: jq.filter", "url", "filter"],
  ["steps:\n  - action: htt^", "http.request", "run"],
  ["handler_on:\n  failure:\n\n    # why\n    ^", "run", "success"],
  ["params:\n  - name: p\nsteps:\n  - id: a\n  - name: b\n  - depends: [a, ^", "b", "p"],
  ["steps:\n  - id: a\n  - id: b\n    depends:\n      - ^", "a", "b"],
  ["steps:\n  - run: x\n---\nn^", "steps", "run"],
])("%j offers %s and not %s", ([text = "", wanted, unwanted]) => {
  expect(offered(text)).toContain(wanted);
  expect(offered(text)).not.toContain(unwanted);
});

test("nothing is offered inside a script", () => {
  expect(offered("steps:\n  - run: |\n      if true; then\n        e^")).toEqual([]);
});
