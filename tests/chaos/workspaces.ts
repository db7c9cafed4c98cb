import type { Task } from "./flows.ts";
import { type Accepted, actionsOf, isRedoing, ofKind, type Tries } from "./marks.ts";

// Each task owns two files in the workspace: a list to which each of its tries appends its id, and random bytes.
// A try notes, outside the workspace, what it found in every task's files and what it wrote to its own.

/** A part of `workScript`. A fifth argument is a path into the parent's workspace. */
export function filesScript(folder: string): string {
  return `cd "\${5:-$MILLRACE_WORKSPACE}" || exit 5
note() { echo "$run $name $try $PWD $*" >>'${folder}/notes'; }
shopt -s nullglob
note began
cksum /dev/null *.data | while read -r sum size file; do [ "$file" = /dev/null ] || note bytes "\${file%.data}" "$sum:$size"; done
for file in *.tries; do note list "\${file%.tries}" $(<"$file"); done
echo "$try" >>"$name.tries"
# Some files begin with a whole chunk that other runs have too, so that it is taken up again while it is being collected.
{ ((RANDOM % 3)) || yes $((RANDOM % 10)) | head -c 2097152; head -c $RANDOM /dev/urandom; } >"$name.data"
read -r sum size _ < <(cksum "$name.data")
note wrote "$name" "$sum:$size"
`;
}

/** What one try found and did. */
export interface Visit {
  id: string;
  task: string;
  /** The run whose workspace it worked in. */
  owner: string;
  /** Where that lay, which tells the worker. */
  path: string;
  lists: Map<string, string[]>;
  sums: Map<string, string>;
  /** It is missing if the try was ended before it had written all. */
  wrote?: string;
}

/** The visits of each top-level run, in the order in which they began. */
export function readVisits(notes: string): Map<string, Visit[]> {
  const all = new Map<string, Visit[]>();
  for (const line of notes.split("\n").filter(Boolean)) {
    const [run = "", task = "", id = "", path = "", event, file = "", ...words] = line.split(" ");
    const visits = all.get(run) ?? [];
    all.set(run, visits);
    const owner = path.split("/").at(-2) ?? "";
    if (event === "began") visits.push({ id, task, owner, path, lists: new Map(), sums: new Map() });
    const visit = visits.findLast((each) => each.id === id);
    if (event === "list") visit?.lists.set(file, words);
    if (event === "bytes") visit?.sums.set(file, words.join());
    if (event === "wrote" && visit) visit.wrote = words.join();
  }
  return all;
}

/** What Millrace recorded of a run's attempts. */
export interface Outcomes {
  /** The tries whose result was recorded, be it a success or not, and so must have their files. */
  committed: Set<string>;
  /** The keys of steps that lost an attempt beside a neighbour, whose own commit may have taken its writes along. */
  lostInCompany: Set<string>;
}

/** How much the checks had to look at, by which a run that proves little can be told. */
export type Tally = Map<string, number>;

/** Holds what one try found in the files of one task against what that task's tries had done before. */
function* checkFiles(
  visit: Visit,
  { name, key = name }: Task,
  earlier: Visit[],
  { committed, lostInCompany }: Outcomes,
  isRetried: boolean,
  tally: Tally,
): Generator<string> {
  const count = (what: string): unknown => tally.set(what, (tally.get(what) ?? 0) + 1);
  // A retry may find the stored copy dropped. It then takes the worker's folder as it is.
  const mayStay = isRetried || lostInCompany.has(key);
  const list = visit.lists.get(name) ?? [];
  const kept = earlier.filter(({ id, wrote }) => committed.has(id) && wrote).map(({ id }) => id);
  if (list.filter((id) => kept.includes(id)).join() !== kept.join())
    yield `write lost: ${name}.tries must have [${kept}], and has [${list}]`;

  for (const { id, path } of mayStay ? [] : earlier.filter((each) => !committed.has(each.id))) {
    count(`of a lost write, on ${path === visit.path ? "its own" : "another"} worker`);
    if (list.includes(id)) yield `write not undone: ${name}.tries has the lost try ${id}`;
  }

  const writer = earlier.findLast(({ id }) => mayStay || committed.has(id));
  if (!writer?.wrote || !committed.has(writer.id)) return;
  count(`of bytes from ${writer.path === visit.path ? "the same" : "another"} worker`);
  const sum = visit.sums.get(name);
  if (sum !== writer.wrote) yield `wrong bytes: ${name}.data must have the sum ${writer.wrote}, and has ${sum}`;
}

/** Checks what each try found of its own task's files, and of its dependencies'. */
export function* checkWorkspaces(
  all: Tries,
  visits: Visit[],
  { id: runId, plan }: Accepted,
  outcomes: Outcomes,
  tally: Tally,
): Generator<string> {
  const actions = actionsOf(all, runId);
  const retriedAt = ofKind(actions, "retry", "retry-child", "retry-step", "force-step")[0]?.sent;
  const isRedone = actions.some(({ kind }) => isRedoing(kind));
  const tryOf = ({ task, id }: Visit) => all.get(`${runId} ${task}`)?.find((each) => each.id === id);
  // A try that was lost may have looked while its home was being removed.
  for (const visit of visits.filter(({ id }) => outcomes.committed.has(id))) {
    const task = plan.tasks.find(({ name }) => name === visit.task);
    const begin = tryOf(visit)?.begin;
    if (!task || begin === undefined) throw new Error(`the try ${visit.id} of run ${runId} left notes, but no mark`);
    const where = `try ${visit.id} of step ${task.name} of run ${runId} (${plan.flow})`;
    if ((visit.owner !== runId) !== Boolean(task.hasOwnWorkspace)) yield `wrong workspace: ${visit.path}, in ${where}`;

    // Once a step has been redone, the two stages of a script flow can run at once.
    const above = [task.name, ...task.needs, ...(isRedone ? [] : (task.earlierStage ?? []))];
    const isRetried = retriedAt !== undefined && retriedAt < begin;
    for (const writer of plan.tasks.filter(({ name }) => above.includes(name))) {
      const earlier = visits.filter(
        (each) => each.task === writer.name && each.owner === visit.owner && (tryOf(each)?.last ?? begin) < begin,
      );
      for (const what of checkFiles(visit, writer, earlier, outcomes, isRetried, tally)) yield `${what}, in ${where}`;
    }
  }
}
