import type { Context, Outcome, Spec } from "../executor.ts";
import { readSettings, section, text } from "../shared/settings.ts";

const schema = section({ message: text });

export async function execute(spec: Spec, context: Context): Promise<Outcome> {
  const { message } = await readSettings("log", schema, spec.config, context);
  context.stdout(message.endsWith("\n") ? message : `${message}\n`);
  return { exitCode: 0 };
}
