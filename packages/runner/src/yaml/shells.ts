import { basename } from "node:path";
import type { Step, YamlFlow } from "@millrace/flows/definition";
import type { Host } from "../attempt-context.ts";
import { type Evaluator, evaluateText } from "../values/evaluate.ts";
import { endsInShell, splitWords } from "../values/words.ts";

/** The machine's shell. A service account's `SHELL` often runs nothing at all. */
export function defaultShell({ defaultShell, env }: Host): string[] {
  const chosen = defaultShell || env.DAGU_DEFAULT_SHELL;
  if (chosen) return splitWords(chosen);
  return [env.SHELL && !/\/(nologin|false)$/.test(env.SHELL) ? env.SHELL : "sh"];
}

export function isDirect(shell: string[] | undefined): boolean {
  return shell?.[0] === "direct";
}

export function isNixShell([program = ""]: string[]): boolean {
  return basename(program) === "nix-shell";
}

/** The shell of a step, or of the flow's own conditions, with its arguments. `direct` gives the machine's. */
export async function shellOf(
  step: Step | undefined,
  flow: YamlFlow,
  host: Host,
  evaluator: Evaluator,
): Promise<string[]> {
  const written = step?.shell ?? flow.shell;
  const named = written === undefined || isDirect(written) ? undefined : written;
  const words: string[] = [];
  for (const word of named ?? []) words.push(await evaluateText(word, evaluator));
  // The `-c` is added where it belongs, after the other options and not for a file.
  const shell = named ? words.filter((word) => word !== "-c") : defaultShell(host);
  if (isNixShell(shell)) return [...shell, ...(step?.shellPackages ?? []).flatMap((name) => ["-p", name])];
  const stopsAtErrors = (named === undefined || step?.shell === undefined) && endsInShell(shell);
  return stopsAtErrors ? [...shell, "-e"] : shell;
}
