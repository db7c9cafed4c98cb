import { cpSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { ROOT } from "@millrace/testing/millrace";

/** Defences that can be cut out of a copy of the build, to show that the checks notice. The product has no such switch. */
const breakages: Record<Breakage, { find: RegExp; put: string }> = {
  /** Steps outlive their worker and its lease. */
  guard: { find: /function expire\(\)\s*\{/, put: "$&return;" },
  /** A result is recorded whoever holds the step by now. */
  fencing: {
    find: /(\w+)(=\s*\w+\.\s*step\(\s*report\.\s*stepId\).*?)report\.\s*attemptId(.*?)\w+\.\s*workerId\s*===\s*report\.\s*workerId/s,
    put: "$1$2$1?.attemptId$3true",
  },
  /** What a lost attempt wrote stays on its worker. */
  rollback: { find: /(?=this\.users\.size\s*===\s*0\s*&&\s*\(\s*isNew)/, put: "isNew&&" },
  /** Nothing says that a checkpoint needs its chunks. */
  references: { find: /as given\(hash text, id uuid\) where /, put: "$&false and " },
  /** A chunk is kept for an attempt that has ended. */
  collection: { find: /delete from millrace\.chunk_uses where /, put: "$&false and " },
};

export const BREAKAGES = ["guard", "fencing", "rollback", "references", "collection"] as const;
export type Breakage = (typeof BREAKAGES)[number];

/** Copies the build, so that another build does not disturb a long run, and returns its program. */
export function copyBuild(folder: string, breakage?: Breakage): string {
  const dist = join(folder, "dist");
  cpSync(join(ROOT, "dist"), dist, { recursive: true });
  cpSync(join(ROOT, "package.json"), join(folder, "package.json"));
  symlinkSync(join(ROOT, "node_modules"), join(folder, "node_modules"));
  if (breakage) {
    const { find, put } = breakages[breakage];
    const scripts = readdirSync(dist).filter((name) => name.endsWith(".js"));
    const [path, another] = scripts
      .map((name) => join(dist, name))
      .filter((file) => find.test(readFileSync(file, "utf8")));
    if (!path || another)
      throw new Error(`${find} must match one file of the build; bring it up to date with the ${breakage}`);
    writeFileSync(path, readFileSync(path, "utf8").replace(find, put));
  }
  return join(dist, "millrace.js");
}
