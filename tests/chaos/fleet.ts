import { join } from "node:path";
import { OwnPostgres } from "@millrace/testing/own-postgres";
import { FaultyProxy, proxyDatabase } from "@millrace/testing/proxy";
import type { TestScope } from "@millrace/testing/scratch";
import { QUEUE } from "./flows.ts";
import { Member } from "./member.ts";
import type { StoreFolder } from "./store.ts";

export const LEASE_MS = 5000;

export interface Fleet {
  postgres: OwnPostgres;
  apis: Member[];
  workers: Member[];
  /** Without it, files are stored in Postgres. */
  store: StoreFolder | undefined;
}

/** One Postgres, two APIs behind one address, and four workers. */
export async function startFleet(
  scope: TestScope,
  folder: string,
  program: string,
  store: StoreFolder | undefined,
  onViolation: (what: string) => void,
): Promise<Fleet> {
  const fleet: Fleet = { postgres: await OwnPostgres.create(scope), apis: [], workers: [], store };
  let turn = 0;
  const balancer = await FaultyProxy.start(scope, () => {
    turn += 1;
    return { host: "127.0.0.1", port: Number(new URL(fleet.apis[turn % 2]?.url ?? "").port) };
  });
  const add = async (role: "api" | "worker", members: Member[]): Promise<void> => {
    const name = `${role}${members.length + 1}`;
    const { proxy, url } = await proxyDatabase(scope, fleet.postgres.url);
    const env = {
      TMPDIR: join(folder, "tmp"),
      MILLRACE_HOME: join(folder, name),
      MILLRACE_FLOWS_ROOT: join(folder, "flows"),
      MILLRACE_DATABASE_URL: url,
      MILLRACE_URL: `http://127.0.0.1:${balancer.port}`,
      MILLRACE_PORT: "0",
      MILLRACE_WORKER_NAME: name,
      MILLRACE_SLOTS: "6",
      MILLRACE_LEASE_MS: String(LEASE_MS),
      MILLRACE_HEARTBEAT_MS: "500",
      MILLRACE_DRAIN_MS: "3000",
      MILLRACE_QUEUE_LIMITS: `${QUEUE.name}=${QUEUE.limit}`,
      MILLRACE_STORAGE_URL: store?.url ?? "",
      // About as long as an operator takes to retry a run, so that some retries find its copy and others do not.
      MILLRACE_KEEP_WORKSPACE_AFTER_SUCCESS_MS: "0",
      MILLRACE_KEEP_WORKSPACE_AFTER_FAILURE_MS: "500",
      // So that a run which fails is a violation, and not bad luck.
      MILLRACE_LOST_ATTEMPTS: "1000",
    };
    const member = new Member({ name, role, program, env, proxy, logPath: join(folder, `${name}.log`), onViolation });
    members.push(member);
    scope.onTestFinished(() => member.end("SIGKILL"));
  };
  for (let count = 0; count < 2; count++) await add("api", fleet.apis);
  for (let count = 0; count < 4; count++) await add("worker", fleet.workers);
  await Promise.all([...fleet.apis, ...fleet.workers].map((member) => member.start()));
  return fleet;
}
