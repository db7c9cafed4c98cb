import { join } from "node:path";
import { scratch } from "@millrace/testing/scratch";
import { expect, test } from "vitest";
import { cases } from "./cases.ts";
import { catalogIn } from "./reading.ts";

function isRefused(name: string, file: string): boolean {
  if (name.startsWith("invalid/")) return name !== "invalid/failing-backtick-in-env";
  return (
    ["cli/validate-finds-cycles", "functions/bad-calls-are-refused"].includes(name) ||
    (name === "cli/validate" && file === "bad.yaml")
  );
}

test.for(cases.filter(({ flows }) => flows.length > 0))(
  "$name loads as it expects",
  async ({ name, sections, flows }, context) => {
    const files = Object.entries(sections).filter(([file]) => /\.ya?ml$/.test(file));
    const folder = scratch(
      context,
      Object.fromEntries(files.map(([file, text]) => [file, text.replaceAll("@PORT@", "2525")])),
    );
    const said: string[] = [];
    for (const file of flows) {
      const { problems, source } = await catalogIn(join(folder, "home")).read(join(folder, file));
      const errors = problems.filter(({ severity }) => severity === "error");
      said.push(...errors.map((error) => `${error.file}: ${error.message}`));
      if (isRefused(name, file)) expect(source).toBeUndefined();
      else
        expect({ errors, dialect: source?.dialect }).toEqual({
          errors: [],
          dialect:
            /^dialect2\/|^files\/(artifact-actions|artifacts-|build-|cache|dependencies-)|^retries\/(handlers|one-step)|new-flow$/.test(
              name,
            )
              ? "2"
              : "1",
        });
    }
    const patterns = said.length > 0 ? (sections.says ?? "").split("\n").filter(Boolean) : [];
    for (const pattern of patterns) expect(said.join("\n")).toMatch(new RegExp(pattern, "i"));
  },
);
