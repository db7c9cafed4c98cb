import { messageOf, UserError } from "@millrace/model";
import { createProgram } from "./program.ts";

async function main(): Promise<void> {
  const streams = [process.stdout, process.stderr];
  // A reader that has gone, as in `millrace logs | head`, must not end a run.
  for (const stream of streams) stream.on("error", () => {});

  try {
    await createProgram().parseAsync();
  } catch (error) {
    const isExplained = error instanceof UserError || !(error instanceof Error);
    console.error(`millrace: ${isExplained ? messageOf(error) : (error.stack ?? error.message)}`);
    process.exitCode = 1;
  }

  // Whatever a library has left open must not keep a finished command alive; but its output must get out first.
  await Promise.all(streams.map((stream) => new Promise((done) => stream.write("", done))));
  process.exit();
}

void main();
