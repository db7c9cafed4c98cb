import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { Validator } from "@cfworker/json-schema";
import { expect, test } from "vitest";
import { parseAllDocuments } from "yaml";
import { flowJsonSchema } from "../src/yaml/schema/root.ts";
import { cases } from "./cases.ts";
import { entryOf } from "./reading.ts";

const validator = new Validator(flowJsonSchema(), "7");
const fits = (text: string) =>
  parseAllDocuments(text, { merge: true }).every((document) => validator.validate(document.toJS() ?? {}).valid);

test("schema/flow.schema.json is current; vitest --update writes it", async () => {
  const cwd = join(import.meta.dirname, "../../..");
  const input = JSON.stringify(flowJsonSchema(), null, 2);
  const formatted = execFileSync("node_modules/.bin/biome", ["format", "--stdin-file-path=flow.schema.json"], {
    cwd,
    input,
  });
  await expect(String(formatted)).toMatchFileSnapshot(join(cwd, "schema/flow.schema.json"));
});

test("the schema takes the flows of the black-box cases", () => {
  const files = cases.flatMap(({ name, flows, sections }) =>
    flows.map((file) => ({ name, text: sections[file] ?? "" })),
  );
  const misfits = files.filter(({ text }) => entryOf(text).definition && !fits(text)).map(({ name }) => name);
  // These spell a key `MaxCleanUpTimeSec`, and a schema cannot ignore letter case.
  expect(misfits).toEqual(["control/clean-up-time-then-kill", "steps/every-field-of-the-older-manuals"]);
});

test.each([
  "shedule: x",
  "type: spiral",
  "steps: [{retry_policy: {limt: 1}}]",
  "steps: [{action: http.request, with: {ulr: a}}]",
])("the schema refuses %j", (text) => {
  expect(fits(text)).toBe(false);
});

const manual = readFileSync(new URL("../../../docs/yaml.md", import.meta.url), "utf8");

test.each([...manual.matchAll(/^```yaml\n(.*?)^```/gms)].map(([, text = ""]) => text))(
  "example %# of the manual loads",
  (text) => {
    expect(entryOf(text)).toMatchObject({ problems: [], source: { dialect: "2" } });
    expect(fits(text)).toBe(true);
  },
);
