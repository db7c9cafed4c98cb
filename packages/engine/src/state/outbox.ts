import type { Labels } from "@millrace/model";
import { type ReminderRow, reminders } from "../db/schema.ts";
import type { Session } from "../db/session.ts";
import { Tracked } from "../db/tracked.ts";
import type { Engine } from "../engine.ts";

/** The channel on which a worker's id, or `*`, asks for an early heartbeat. */
export const WORKER_CHANNEL = "millrace_workers";

export interface Ticket {
  route: string;
  runId: string;
  stepId: string;
  /** The lowest goes first. */
  priority: number;
  dueAt: number;
  dueInMs: number;
}

// One try each: a ticket that goes astray is replaced by the sweep, not retried by the queue.
const ADD_TICKETS = `select count(*) from graphile_worker.add_jobs(array(
  select (route, json_build_object('runId', "runId", 'stepId', "stepId"), null, to_timestamp("dueAt" / 1000.0), 1, null,
    priority, null)::graphile_worker.job_spec
  from json_to_recordset($1::json) as ticket(route text, "runId" text, "stepId" text, priority smallint, "dueAt" bigint)))`;

const ADD_SELECTOR = `with added as (insert into millrace.selectors values ($1, $2) on conflict do nothing returning route)
  select pg_notify('${WORKER_CHANNEL}', '*') from added`;

/** What a transaction tells others. It commits with the change that caused it. */
export class Outbox {
  readonly tickets: Ticket[] = [];
  readonly selectors = new Map<string, Labels>();
  readonly workerIds = new Set<string>();
  readonly queues = new Set<string>();
  readonly #reminders = new Tracked<ReminderRow>(reminders);
  readonly #delays: [ReminderRow, number][] = [];

  remind(reminder: ReminderRow, dueInMs: number): void {
    this.#delays.push([this.#reminders.add(reminder), dueInMs]);
  }

  save(session: Session): Promise<unknown>[] {
    const writes = this.#reminders.save(session);
    for (const [route, labels] of this.selectors)
      writes.push(session.send(ADD_SELECTOR, [route, JSON.stringify(labels)]));
    for (const id of this.workerIds) writes.push(session.send(`select pg_notify('${WORKER_CHANNEL}', $1)`, [id]));
    if (this.tickets.length > 0) writes.push(session.send(ADD_TICKETS, [JSON.stringify(this.tickets)]));
    return writes;
  }

  /** After the commit. */
  announce({ events }: Engine): void {
    for (const dueInMs of new Set(this.tickets.map((ticket) => ticket.dueInMs))) events.emit("ticket", dueInMs);
    for (const [reminder, dueInMs] of this.#delays) events.emit("reminder", reminder, dueInMs);
    for (const queue of this.queues) events.emit("queue", queue);
  }
}
