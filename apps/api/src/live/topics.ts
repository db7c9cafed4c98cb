import { createHash } from "node:crypto";
import type { Engine } from "@millrace/engine/engine";
import { auditMark, logMark, runMark, runsMark, schedulesMark, workersMark } from "@millrace/engine/queries/marks";
import { messageOf } from "@millrace/model/errors";
import type { Services } from "../services.ts";

/** Something that a client can watch. */
export type Topic = "flows" | "schedules" | "runs" | "workers" | "audit" | `run:${string}` | `log:${string}`;

export const TOPIC_FORM = /^(flows|schedules|runs|workers|audit|(run|log):[\w-]{1,64})$/;

interface Probe {
  /** How long a reading serves every client of this replica. */
  freshMs: number;
  read(services: Services, id: string): Promise<string>;
}

async function flowsMark({ catalog }: Services): Promise<string> {
  const hash = createHash("md5");
  for (const { key, source, definition, problems } of await catalog.list())
    hash.update(JSON.stringify([key, source ?? definition, problems]));
  return hash.digest("hex");
}

const probes: Record<string, Probe> = {
  // A folder that cannot be read is for the page to report, and is no reason to end the stream.
  flows: { freshMs: 3000, read: (services) => flowsMark(services).catch(messageOf) },
  schedules: { freshMs: 2000, read: ({ engine }) => schedulesMark(engine) },
  audit: { freshMs: 700, read: ({ engine }) => auditMark(engine) },
  runs: { freshMs: 700, read: ({ engine }) => runsMark(engine) },
  workers: { freshMs: 700, read: ({ engine }) => workersMark(engine) },
  run: { freshMs: 200, read: ({ engine }, id) => runMark(engine, id) },
  log: { freshMs: 200, read: ({ engine }, id) => logMark(engine, id) },
};

const readings = new WeakMap<Engine, Map<string, Promise<string>>>();

/** A text that changes whenever the topic does. It is polled, so it needs no NOTIFY, and only while someone watches. */
export function markOf(services: Services, topic: string): Promise<string> {
  const fresh = readings.get(services.engine) ?? new Map<string, Promise<string>>();
  readings.set(services.engine, fresh);
  const known = fresh.get(topic);
  if (known) return known;
  const [kind = "", id = ""] = topic.split(":");
  const probe = probes[kind];
  if (!probe) throw new Error(`there is no topic "${topic}"`);
  const reading = probe.read(services, id);
  const expire = (): unknown => setTimeout(() => fresh.delete(topic), probe.freshMs).unref();
  reading.then(expire, expire);
  fresh.set(topic, reading);
  return reading;
}
