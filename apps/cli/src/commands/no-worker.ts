import type { Client } from "../client.ts";

/** For commands that leave their runs to the workers. */
export async function warnOfNoWorker(client: Client): Promise<void> {
  const hasWorker = (await client.workers.list.query()).some(({ status, solo }) => status === "live" && !solo);
  if (!hasWorker) console.error("No worker is live, so it waits. Start one with: millrace up");
}
