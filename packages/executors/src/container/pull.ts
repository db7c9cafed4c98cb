import { createInterface } from "node:readline";
import { isJsonObject, parseJson, UserError } from "@millrace/model";
import type Docker from "dockerode";
import type { Context } from "../executor.ts";
import { engineReason, ifStatus, statusOf } from "./engine.ts";
import { findLogin } from "./registry-auth.ts";

const PROGRESS_EVERY_MS = 5000;

export interface ImageChoice {
  image: string;
  platform?: string;
  pullPolicy: "always" | "missing" | "never";
}

export async function ensureImage(
  engine: Docker,
  choice: ImageChoice,
  context: Context,
  signal: AbortSignal,
): Promise<void> {
  const { image, platform, pullPolicy } = choice;
  if (pullPolicy !== "always" && (await isPresent(engine, choice))) return;
  const subject = platform ? `${image} for ${platform}` : image;
  if (pullPolicy === "never") throw new UserError(`the image ${subject} is not here, and the pull policy is never`);
  const authconfig = await findLogin(image, context);
  context.stderr(`pulling ${subject}\n`);
  try {
    await logProgress(await engine.pull(image, { authconfig, platform, abortSignal: signal }), context);
  } catch (error) {
    if (!(error instanceof UserError) && statusOf(error) === undefined) throw error;
    throw new UserError(`cannot pull the image ${subject}: ${engineReason(error)}`);
  }
}

async function isPresent(engine: Docker, { image, platform }: ImageChoice): Promise<boolean> {
  const local = await engine.getImage(image).inspect().catch(ifStatus(404));
  if (!local || !platform) return local !== undefined;
  const wanted = platform.replace("x86_64", "amd64").replace("aarch64", "arm64").split("/").slice(0, 2);
  return wanted.every((part) => part === local.Os || part === local.Architecture);
}

/** Logs each layer's changes, and how far it is every few seconds. The status was 200 even if the pull fails. */
async function logProgress(events: NodeJS.ReadableStream, context: Context): Promise<void> {
  const logged = new Map<unknown, { status: unknown; atMs: number }>();
  for await (const line of createInterface({ input: events })) {
    const event = parseJson(line);
    if (!isJsonObject(event)) continue;
    if (event.error) throw new UserError(String(event.error));
    const { id, status, progress } = event;
    const last = logged.get(id);
    if (last && last.status === status && performance.now() - last.atMs < PROGRESS_EVERY_MS) continue;
    logged.set(id, { status, atMs: performance.now() });
    const done = String(progress ?? "").replace(/^\[.*\]\s*/, "");
    context.stderr(`${[id && `${id}:`, status, done].filter(Boolean).join(" ")}\n`);
  }
}
