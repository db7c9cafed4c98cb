import { rm } from "node:fs/promises";
import { setTimeout as delay } from "node:timers/promises";
import type { Dice } from "./dice.ts";
import { type Fleet, LEASE_MS } from "./fleet.ts";
import type { Member } from "./member.ts";

type Fault = (member: Member, forMs: number) => Promise<void>;

function restartAfter(signal: "SIGKILL" | "SIGTERM"): Fault {
  return async (member, forMs) => {
    await member.end(signal);
    await delay(forMs / 4);
    await member.start();
  };
}

function partition(how: "refuse" | "silence"): Fault {
  return async ({ options: { proxy } }, forMs) => {
    proxy[how]();
    await delay(forMs);
    proxy.heal();
  };
}

const memberFaults = {
  kill: restartAfter("SIGKILL"),
  restart: restartAfter("SIGTERM"),
  "refuse connections": partition("refuse"),
  "silence connections": partition("silence"),
  async freeze(member, forMs) {
    member.send("SIGSTOP");
    await delay(forMs);
    member.send("SIGCONT");
  },
  async "lose answers to commits"({ options: { proxy } }, forMs) {
    let commits = 0;
    proxy.losesCommit = () => ++commits % 2 === 1;
    await delay(forMs);
    proxy.losesCommit = () => false;
  },
} satisfies Record<string, Fault>;

const workerFaults = {
  ...memberFaults,
  async "kill and empty the home"(member, forMs) {
    await member.end("SIGKILL");
    await delay(forMs / 4);
    await rm(member.options.env.MILLRACE_HOME ?? "", { recursive: true, maxRetries: 5 });
    await member.start();
  },
} satisfies Record<string, Fault>;

/** Does harm at random until `over` fires, mends it all, and returns how often it did what. */
export async function causeFaults(
  fleet: Fleet,
  dice: Dice,
  over: AbortSignal,
  tell: (what: string) => void,
): Promise<Map<string, number>> {
  const counts = new Map<string, number>();
  const underWay = new Map<string, { cutsOff?: string; done: Promise<void> }>();
  const begin = (target: string, kind: string, forMs: number, work: () => Promise<void>, cutsOff?: string): void => {
    // A worker that is cut off together with the API it asks takes that for an outage: a limit that docs/reliability.md states.
    const cutsOffBoth = cutsOff && [...underWay.values()].some((fault) => fault.cutsOff && fault.cutsOff !== cutsOff);
    if (underWay.has(target) || cutsOffBoth) return;
    const label = `${target.replace(/\d$/, "")}: ${kind}`;
    counts.set(label, (counts.get(label) ?? 0) + 1);
    tell(`${target}: ${kind} (${forMs} ms)`);
    underWay.set(target, { cutsOff, done: work().then(() => void underWay.delete(target)) });
  };

  const { store } = fleet;
  while (!over.aborted) {
    const forMs = dice.between(200, LEASE_MS * 2.5);
    if (dice.oneIn(12)) {
      const how = dice.pick(["shutdown", "crash"] as const);
      begin("postgres", how, forMs, async () => {
        await fleet.postgres.stop(how);
        await delay(forMs);
        await fleet.postgres.start();
      });
    } else if (store && dice.oneIn(8)) {
      begin("store", "away", forMs, async () => {
        store.unmount();
        await delay(forMs);
        store.mount();
      });
    } else {
      const member = dice.pick(dice.oneIn(4) ? fleet.apis : fleet.workers);
      const { name, role } = member.options;
      const [kind, fault] = dice.pick(Object.entries<Fault>(role === "worker" ? workerFaults : memberFaults));
      begin(name, kind, forMs, () => fault(member, forMs), kind.endsWith("connections") ? role : undefined);
    }
    await delay(dice.between(500, 5000), undefined, { signal: over }).catch(() => {});
  }
  await Promise.all(Array.from(underWay.values(), ({ done }) => done));
  return counts;
}
