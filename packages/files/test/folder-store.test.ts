import { renameSync } from "node:fs";
import { access } from "node:fs/promises";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { scratch } from "@millrace/testing/scratch";
import { expect, test, vi } from "vitest";
import { StoreAway } from "../src/errors.ts";
import { FolderStore } from "../src/stores/folder.ts";

vi.mock("node:fs/promises", { spy: true });

test("a volume that comes back in the middle of a read has not lost its chunk", async (context) => {
  const volume = join(scratch(context), "volume");
  const store = new FolderStore(pathToFileURL(volume).href, "installation");
  await store.prepare();
  await store.put("chunk", Buffer.from("bytes"));
  expect(await store.get("other")).toBeUndefined();

  renameSync(volume, `${volume}.away`);
  await expect(store.get("chunk")).rejects.toThrow(StoreAway);
  // The store calls this to learn whether the volume is there, once it has not found the chunk.
  vi.mocked(access).mockImplementationOnce(async () => renameSync(`${volume}.away`, volume));
  expect(String(await store.get("chunk"))).toBe("bytes");
});
