import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";

const folder = join(import.meta.dirname, "../../../tests/conformance/yaml/cases");

/** The sections of each black-box case, by name. */
export const cases = readdirSync(folder, { recursive: true, encoding: "utf8" })
  .filter((name) => name.endsWith(".txt"))
  .sort()
  .map((name) => {
    const [, ...parts] = readFileSync(join(folder, name), "utf8").split(/^-- (.+) --\n/m);
    const sections: Record<string, string> = {};
    for (let index = 0; index < parts.length; index += 2) sections[parts[index] ?? ""] = parts[index + 1] ?? "";
    const flows = Object.keys(sections).filter(
      (file) => /\.ya?ml$/.test(file) && !/^(want|match)\/|^home\/(base|config)\./.test(file),
    );
    return { name: name.replace(/\.txt$/, ""), sections, flows };
  });
