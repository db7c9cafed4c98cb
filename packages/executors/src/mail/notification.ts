import type { JsonObject } from "@millrace/model/json";
import type { Context, Outcome } from "../executor.ts";

export interface NotificationSettings {
  smtp?: JsonObject;
  from?: string;
  to: string[];
  prefix?: string;
  attachLogs: boolean;
}

export async function sendNotification(_settings: NotificationSettings, _context: Context): Promise<Outcome> {
  return { exitCode: 1, message: "mail is not built yet" };
}
