import type { JsonObject } from "@millrace/model/json";
import type { Context, SharedContainer } from "../executor.ts";

export async function openRunContainer(_config: JsonObject, _context: Context): Promise<SharedContainer> {
  throw new Error("containers are not built yet");
}
