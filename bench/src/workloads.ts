import { times } from "./figures.ts";

export const AT_ONCE = 8;

export interface Workload {
  title: string;
  /** How many commands it runs, and how many other steps it has. */
  commands: number;
  otherSteps?: number;
  /** The documents of each file. Both engines read the same ones. */
  files(command: string): object[][];
  /** Shell code that starts `sh -c "$0"` as often. */
  floor: string;
  /** The most that Millrace may take, as a share of Dagu's time and of the floor's. */
  goal: number;
  floorGoal?: number;
  /** The same graph, as a script flow's stage. */
  stage?: object[];
}

export function chain(length: number, command: string): object {
  return { type: "chain", shell: "sh", steps: times(length, (n) => ({ name: `s${n}`, command })) };
}

export const oneStep: object = chain(1, "/bin/true");

export const workloads: Workload[] = [
  {
    title: "Chain of 200 steps",
    commands: 200,
    files: (command) => [[chain(200, command)]],
    floor: 'for n in $(seq 200); do sh -c "$0"; done',
    goal: 0.6,
    stage: times(200, (n) => ({ id: `s${n}`, name: "work", dependsOn: n === 0 ? [] : [`s${n - 1}`] })),
  },
  {
    title: "Fan-out of 1,000 steps",
    commands: 1000,
    files: (command) => [[{ ...chain(1000, command), type: "graph", maxActiveSteps: AT_ONCE }]],
    floor: `seq 1000 | xargs -n1 -P${AT_ONCE} sh -c "$0"`,
    goal: 0.25,
    floorGoal: 1.8,
    stage: times(1000, (n) => ({ id: `s${n}`, name: "work" })),
  },
  {
    title: "100 runs of 3 steps",
    commands: 300,
    files: (command) => times(100, () => [chain(3, command)]),
    floor: `seq 300 | xargs -n1 -P${AT_ONCE} sh -c "$0"`,
    goal: 0.4,
  },
  {
    title: "100 parallel child runs",
    commands: 100,
    otherSteps: 1,
    files: (command) => [
      [
        { steps: [{ name: "all", call: "child", parallel: { items: times(100, String), maxConcurrent: AT_ONCE } }] },
        { name: "child", ...chain(1, command) },
      ],
    ],
    floor: `seq 100 | xargs -n1 -P${AT_ONCE} sh -c "$0"`,
    goal: 0.4,
  },
];
