import type { Accepted } from "./traffic.ts";

/** One execution of a step's script. Its places are line numbers in the file of marks. */
export interface Try {
  id: string;
  begin: number;
  last: number;
  ended: boolean;
}

/** The tries of each `RUN TASK`, in the order in which they began. */
export type Tries = Map<string, Try[]>;

export function readMarks(text: string): Tries {
  const all: Tries = new Map();
  for (const [place, line] of text.trimEnd().split("\n").entries()) {
    const [event, run, task, id = ""] = line.split(" ");
    const tries = all.get(`${run} ${task}`) ?? [];
    all.set(`${run} ${task}`, tries);
    if (event === "begin") tries.push({ id, begin: place, last: place, ended: false });
    else Object.assign(tries.findLast((each) => each.id === id) ?? {}, { last: place, ended: event === "end" });
  }
  return all;
}

export function overlap(tries: Try[]): boolean {
  return tries.some((next, index) => tries.slice(0, index).some(({ last }) => last > next.begin));
}

/** What the steps' own marks show to be wrong. This asks nothing of Millrace. */
export function* checkMarks(all: Tries, { id, plan }: Accepted): Generator<string> {
  for (const { name, needs, once } of plan.tasks) {
    const tries = all.get(`${id} ${name}`) ?? [];
    const step = `step ${name} of run ${id} (${plan.flow})`;
    if (once && tries.length > 1) yield `started twice: ${step}, which says onWorkerLost: fail`;
    if (overlap(tries)) yield `overlap: two attempts of ${step} ran at once`;
    const [first] = tries;
    for (const need of first ? needs : []) {
      const above = all.get(`${id} ${need}`)?.at(-1);
      if (!above?.ended || above.last > (first?.begin ?? 0)) yield `order: ${step} began before ${need} had ended`;
    }
  }
}
