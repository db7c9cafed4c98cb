import { createHash } from "node:crypto";
import { setTimeout as delay } from "node:timers/promises";
import type { Engine } from "@millrace/engine";
import { messageOf } from "@millrace/model";
import type { Services } from "./services.ts";

/** Something that a client can watch. */
export type Topic = "flows" | "schedules" | "runs" | "workers" | "audit" | `run:${string}` | `log:${string}`;

export const TOPIC_FORM = /^(flows|schedules|runs|workers|audit|(run|log):[\w-]{1,64})$/;

const SLOW_PROBE_WAIT_MS = 50;
const REST_FACTOR = 30;
const LONGEST_REST_MS = 15_000;

interface Probe {
  /** All clients of this replica share a reading for this long. */
  freshMs: number;
  /** A slow probe pauses in proportion to its duration, and other topics do not wait for it. */
  isSlow?: boolean;
  read(services: Services, id: string): Promise<string>;
}

async function flowsFingerprint({ catalog }: Services): Promise<string> {
  const hash = createHash("md5");
  for (const { key, source, definition, problems } of await catalog.list())
    hash.update(JSON.stringify([key, source ?? definition, problems]));
  return hash.digest("hex");
}

const probes: Record<string, Probe> = {
  // A folder that cannot be read is for the page to report, and is no reason to end the stream.
  flows: { freshMs: 3000, isSlow: true, read: (services) => flowsFingerprint(services).catch(messageOf) },
  schedules: { freshMs: 2000, read: ({ engine }) => engine.cluster.fingerprint("schedules") },
  audit: { freshMs: 700, read: ({ engine }) => engine.cluster.fingerprint("audit") },
  runs: { freshMs: 700, read: ({ engine }) => engine.cluster.fingerprint("runs") },
  workers: { freshMs: 700, read: ({ engine }) => engine.cluster.fingerprint("workers") },
  run: { freshMs: 200, read: ({ engine }, id) => engine.cluster.fingerprint("run", id) },
  log: { freshMs: 200, read: ({ engine }, id) => engine.cluster.fingerprint("log", id) },
};

const readings = new WeakMap<Engine, Map<string, Promise<string>>>();

function readingOf(services: Services, topic: string, probe: Probe): Promise<string> {
  const fresh = readings.get(services.engine) ?? new Map<string, Promise<string>>();
  readings.set(services.engine, fresh);
  const known = fresh.get(topic);
  if (known) return known;
  const began = performance.now();
  const reading = probe.read(services, topic.split(":")[1] ?? "");
  const expire = (): void => {
    const restMs = probe.isSlow ? REST_FACTOR * (performance.now() - began) : 0;
    setTimeout(() => fresh.delete(topic), Math.max(probe.freshMs, Math.min(restMs, LONGEST_REST_MS))).unref();
  };
  reading.then(expire, expire);
  fresh.set(topic, reading);
  return reading;
}

/**
 * Returns a text that changes whenever the topic does, or undefined while a slow reading is under way. Topics are
 * polled only while a client watches, so they need no NOTIFY.
 */
export function fingerprintOf(services: Services, topic: string): Promise<string | undefined> {
  const probe = probes[topic.split(":")[0] ?? ""];
  if (!probe) throw new Error(`there is no topic "${topic}"`);
  const reading = readingOf(services, topic, probe);
  return probe.isSlow ? Promise.race([reading, delay(SLOW_PROBE_WAIT_MS, undefined)]) : reading;
}
