import { type Env, ROOT, Running } from "@millrace/testing/millrace";

/** Runs a program in the repository's root, and returns its output. It throws if the program fails. */
export async function run(program: string, args: string[], env: Env = {}): Promise<string> {
  const { code, stdout, stderr } = await new Running(program, args, { cwd: ROOT, env }).ended;
  if (code !== 0) throw new Error(`${program} ${args.join(" ")} exited with ${code}:\n${stdout.slice(-4000)}${stderr}`);
  return stdout.trim();
}

export function lines(text: string): string[] {
  return text.split("\n").filter(Boolean);
}
