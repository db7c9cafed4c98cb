import { isSuccess } from "@millrace/model";
import type { Message } from "../store/schema.ts";
import { childEnded, childResumed, stepTimedOut } from "./children.ts";
import type { Draft } from "./draft.ts";
import { replaceLostFolders } from "./folders.ts";
import { tellParent } from "./lifecycle.ts";
import { rerunUnfinished } from "./retry.ts";
import { pause, resume, stop } from "./stop.ts";

// What a run does on hearing from its parent, its children, a schedule or one of its own timers.

function begin(draft: Draft, { resumes, workerId, workerNumber, attached }: Extract<Message, { kind: "begin" }>): void {
  const { run } = draft;
  const hasEnded = run.endedAt !== null;
  if (hasEnded && (isSuccess(run.status) || !resumes)) {
    tellParent(draft, "child-ended");
    return;
  }
  if (hasEnded) {
    rerunUnfinished(draft);
    // If it keeps a step whose files are gone, its next step fails and says so.
    replaceLostFolders(draft);
  } else if (run.admitted) return;
  run.admitted = true;
  const isWithParent = run.pinId !== null && run.pinId !== run.id;
  if (attached || isWithParent) Object.assign(run, { workerId, workerNumber, attached });
}

function timeOut(draft: Draft): void {
  const { deadlineAt, stopping, phase } = draft.run;
  if (deadlineAt === null || deadlineAt > draft.now || stopping || phase === "resting" || phase === "closing") return;
  draft.log("error", "The run took longer than its timeout, so its steps are stopped");
  stop(draft, "timeout");
}

function handleForStep(draft: Draft, message: Extract<Message, { stepId: string }>): void {
  const step = draft.step(message.stepId);
  if (!step) return;
  if (message.kind === "child-ended") childEnded(step, message.childId);
  if (message.kind === "child-resumed" && message.batch === step.batch) childResumed(draft, step, message.childId);
  if (message.kind === "step-deadline" && message.attemptId === step.attemptId) stepTimedOut(draft, step);
}

function handle(draft: Draft, message: Message): void {
  const { run } = draft;
  if (message.kind === "begin") begin(draft, message);
  else if (run.endedAt !== null) return;
  else if ("stepId" in message) handleForStep(draft, message);
  else if (message.kind === "stop") stop(draft, "stopped", message);
  else if (message.kind === "pause" && !run.stopping) pause(draft);
  else if (message.kind === "resume") resume(draft);
  else if (message.kind === "deadline") timeOut(draft);
  else if (message.kind === "retry" && run.phase === "resting" && run.round === message.round) rerunUnfinished(draft);
}

/** Acts on the messages that are due, in the order in which they were sent. Each is deleted with its effect. */
export function handleMessages(draft: Draft): number {
  for (const { id, body } of draft.state.messages) {
    handle(draft, body);
    draft.effects.handledMessageIds.push(id);
  }
  return draft.state.messages.length;
}
