import { Writable } from "node:stream";
import { finished } from "node:stream/promises";
import { codeOf, messageOf, UserError } from "@millrace/model";
import Docker from "dockerode";
import type { Context, Sink } from "../executor.ts";
import { engineAddress } from "./address.ts";

const CLEAN_UP_MS = 30_000;

export function connect(hostEnv: Record<string, string>): Docker {
  return new Docker(engineAddress(hostEnv));
}

/** Does work on the Engine, and turns a failure into one plain line. */
export async function withEngine<Result>(context: Context, work: (engine: Docker) => Promise<Result>): Promise<Result> {
  try {
    return await work(connect(context.hostEnv));
  } catch (error) {
    if (error instanceof UserError) throw error;
    if (statusOf(error) !== undefined || codeOf(error) === undefined)
      throw new UserError(`Docker: ${engineReason(error)}`);
    const address = context.hostEnv.DOCKER_HOST || "its usual socket";
    throw new UserError(
      `cannot reach the Docker Engine at ${address} (${codeOf(error)}); start it, or set DOCKER_HOST`,
    );
  }
}

/** The HTTP status with which the Engine refused. */
export function statusOf(error: unknown): unknown {
  return error instanceof Error && "statusCode" in error ? error.statusCode : undefined;
}

/** The Engine's own words, without dockerode's preface. */
export function engineReason(error: unknown): string {
  return messageOf(error)
    .replace(/^\(HTTP code \d+\) .*? - /, "")
    .replace(/\s+/g, " ")
    .trim();
}

/** For `catch`: turns these refusals into undefined. */
export function ifStatus(...statuses: unknown[]): (error: unknown) => undefined {
  return (error) => {
    if (!statuses.includes(statusOf(error))) throw error;
  };
}

/** Clean-up runs after a stop, so it has a deadline of its own. */
export function cleanUpSignal(): AbortSignal {
  return AbortSignal.timeout(CLEAN_UP_MS);
}

export async function removeContainer(container: Docker.Container): Promise<void> {
  // 409: someone else is removing it.
  await container.remove({ force: true, v: true, abortSignal: cleanUpSignal() }).catch(ifStatus(404, 409));
}

export async function stopContainer(container: Docker.Container, graceSeconds: number): Promise<void> {
  await container.stop({ t: graceSeconds, abortSignal: cleanUpSignal() }).catch(ifStatus(304, 404));
}

/** Passes on a container's output, to its end. A terminal has only one stream. */
export async function relay(
  engine: Docker,
  output: NodeJS.ReadableStream,
  to: { stdout: Sink; stderr: Sink },
  isTerminal = false,
): Promise<void> {
  if (isTerminal) output.on("data", to.stdout);
  else engine.modem.demuxStream(output, writableOf(to.stdout), writableOf(to.stderr));
  await finished(output);
}

function writableOf(sink: Sink): Writable {
  return new Writable({
    write(chunk, _encoding, done) {
      sink(chunk);
      done();
    },
  });
}
