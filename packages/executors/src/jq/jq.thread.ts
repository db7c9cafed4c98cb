import { readFile } from "node:fs/promises";
import { messageOf, UserError } from "@millrace/model";
import { loadJq } from "jq-wasm";
import { decodeText, reasonOf } from "../shared/files.ts";
import { serve } from "../shared/thread-side.ts";
import type { JqJob } from "./jq.ts";
import { indented, rawForm } from "./print.ts";

async function readInput({ input }: JqJob): Promise<string> {
  if ("text" in input) return input.text.replace(/^\uFEFF/, "");
  try {
    return decodeText(await readFile(input.path));
  } catch (error) {
    throw new UserError(`jq: cannot read ${input.path}: ${reasonOf(error)}`);
  }
}

await serve<JqJob>(async (job, parent) => {
  const input = await readInput(job);
  try {
    // jq itself would take an empty input, or several documents, and so hide an earlier step's fault.
    JSON.parse(input);
  } catch (error) {
    throw new UserError(`jq: the input is not one JSON document: ${messageOf(error).replace(/\s+/g, " ")}`);
  }
  const { stdout, stderr, exitCode } = (await loadJq()).raw(input, job.filter, ["-c", "-S", "--"]);
  const results = stdout === "" ? [] : stdout.split("\n");
  parent.write(results.map((result) => `${job.raw ? rawForm(result) : indented(result)}\n`).join(""));
  const said = stderr.replaceAll(/ \(at \/dev\/stdin:\d+\)/g, "").replace(/\s*\n[\s^]*/g, " ");
  if (exitCode !== 0) return { exitCode: 1, message: said || `jq: the filter ended with status ${exitCode}` };
  if (said !== "") parent.warn(said);
  return { exitCode: 0 };
});
