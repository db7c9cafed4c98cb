import type { LogLevel } from "@millrace/model";
import type { Transaction } from "../db/database.ts";
import * as schema from "../db/schema.ts";
import type { Session } from "../db/session.ts";
import { Tracked } from "../db/tracked.ts";
import type { Engine } from "../engine.ts";
import { newId } from "../ids.ts";
import { count } from "./counts.ts";
import { Outbox } from "./outbox.ts";
import type { Run, Step } from "./rows.ts";

/** Everything that one transaction changes: a run, and the children that it creates. */
export class Changes {
  readonly engine: Engine;
  readonly tx: Transaction;
  readonly outbox = new Outbox();
  readonly runs = new Tracked<Run>(schema.runs);
  readonly stages = new Tracked<schema.StageRow>(schema.stages);
  readonly steps = new Tracked<Step>(schema.steps);
  readonly attempts = new Tracked<schema.AttemptRow>(schema.attempts);
  readonly entries = new Tracked<schema.EntryRow>(schema.entries);
  /** Hashes of the sources that have been stored. */
  readonly sources = new Set<string>();
  /** How many ready steps it has moved on. */
  dispatched = 0;
  /** The live workers, once a step has needed labels. */
  workers?: schema.WorkerRow[];

  constructor(engine: Engine, tx: Transaction) {
    this.engine = engine;
    this.tx = tx;
  }

  /** In the order that the foreign keys need. */
  save(): void {
    for (const table of [this.runs, this.stages, this.steps, this.attempts, this.entries]) {
      this.tx.defer(table.save(this.tx.session));
    }
    this.tx.defer(this.outbox.save(this.tx.session));
  }
}

/** A locked or newly made run, and the part of its graph that has been read. */
export class RunState {
  readonly changes: Changes;
  readonly run: Run;
  readonly now: number;
  /** A new run is wholly in memory, so there is nothing to read. */
  readonly isNew: boolean;

  constructor(changes: Changes, run: Run, now: number, isNew: boolean) {
    this.changes = changes;
    this.run = run;
    this.now = now;
    this.isNew = isNew;
  }

  get session(): Session {
    return this.changes.tx.session;
  }

  loadedSteps(): Step[] {
    return this.changes.steps.all().filter((step) => step.runId === this.run.id);
  }

  loadedStages(): schema.StageRow[] {
    return this.changes.stages.all().filter((stage) => stage.runId === this.run.id);
  }

  /** A step's stage is always read with it. */
  stageOf(step: Step): schema.StageRow | undefined {
    return step.stageId === null ? undefined : this.changes.stages.get(step.stageId);
  }

  /** The only way to change a step's status or question, because the counts follow them. */
  move(step: Step, change: Pick<Step, "status"> & Partial<Step>): void {
    if (step.status === "ready") this.changes.dispatched += 1;
    count(this.run, this.stageOf(step), step, -1);
    Object.assign(step, change);
    count(this.run, this.stageOf(step), step, 1);
  }

  /** Adds an entry to the run's log. */
  note(level: LogLevel, message: string, step?: Step): void {
    this.changes.entries.add({
      id: newId(),
      runId: this.run.id,
      entityType: step ? "step" : "run",
      entityId: step?.key ?? this.run.id,
      level,
      message,
      metadata: null,
      createdAt: this.now,
    });
  }

  remind(runId: string, errand: schema.Errand, inMs = 0): void {
    this.changes.outbox.remind({ id: newId(), runId, errand, dueAt: this.now + inMs }, inMs);
  }
}
