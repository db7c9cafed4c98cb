import type { RE2JS } from "re2js";
import type { ImageChoice } from "./pull.ts";

/** A container to create, from either way of writing one. */
export interface ContainerPlan extends ImageChoice {
  name?: string;
  /** The task that the container belongs to; see `taskOf`. */
  task: string;
  keep: boolean;
  /** The Engine API's `Config`, `HostConfig` and `NetworkingConfig`. */
  config: { Env?: string[]; Cmd?: string[]; Entrypoint?: string[]; Labels?: Record<string, string>; Tty?: boolean };
  host: Record<string, unknown>;
  network?: Record<string, unknown>;
  /** The rest matters only if commands are run in it by exec. */
  startup: "keepalive" | "entrypoint" | "command";
  waitFor: "running" | "healthy";
  logPattern?: RE2JS;
}

/** How each command is run by exec. */
export interface ExecSettings {
  user?: string;
  workingDir?: string;
  env: string[];
  privileged?: boolean;
  tty?: boolean;
}

/** A container that someone else started, and that we never stop. */
export interface ExternalContainer {
  foreignName: string;
  task: string;
  exec: ExecSettings;
}
