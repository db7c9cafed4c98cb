import type { Context, Outcome, Spec } from "../executor.ts";

export async function execute(spec: Spec, context: Context): Promise<Outcome> {
  context.stdout(`${await context.fill.text(String(spec.config.message))}\n`);
  return { exitCode: 0 };
}
