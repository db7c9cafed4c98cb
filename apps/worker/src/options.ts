import type { Engine } from "@millrace/engine/engine";
import type { Settings } from "@millrace/settings/settings";
import type { Log } from "@millrace/telemetry/log";
import type { Launcher } from "./process/launcher.ts";

export interface WorkerOptions {
  engine: Engine;
  settings: Settings;
  log: Log;
  launcher: Launcher;
  slots: number;
  /** A one-shot command's worker. It takes only its own runs, and they cannot move, so its steps outlive its lease. */
  solo: boolean;
  /** The address under which scripts reach the script routes. */
  scriptApi(): Promise<string>;
  /** Whether the API cannot reach this installation's database either. It does not throw. */
  confirmOutage(installationId: string, isOnlyWorker: boolean): Promise<boolean>;
}
