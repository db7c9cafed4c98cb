import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { ROOT } from "./millrace.ts";

/** A black-box case of the YAML language. `tests/conformance/yaml/README.md` has the format. */
export interface YamlCase {
  name: string;
  basis: string;
  seconds: number;
  sections: Record<string, string>;
}

const FOLDER = join(ROOT, "tests/conformance/yaml/cases");

function readCase(file: string): YamlCase {
  const [header = "", ...parts] = readFileSync(join(FOLDER, file), "utf8").split(/^-- (.+) --\n/m);
  const sections: Record<string, string> = {};
  for (let index = 0; index < parts.length; index += 2) sections[parts[index] ?? ""] = parts[index + 1] ?? "";
  const field = (key: string): string | undefined => new RegExp(`^${key}: (.+)$`, "m").exec(header)?.[1];
  return {
    name: file.replace(/\.txt$/, ""),
    basis: field("basis") ?? "",
    seconds: Number(field("seconds") ?? 40),
    sections,
  };
}

export function yamlCases(): YamlCase[] {
  const files = readdirSync(FOLDER, { recursive: true, encoding: "utf8" });
  return files
    .filter((file) => file.endsWith(".txt"))
    .sort()
    .map(readCase);
}
