/** Keeps stored chunks under their names. A call throws `StoreAway` if the store does not answer. */
export interface Store {
  /** How messages name it. */
  readonly title: string;
  has(name: string): Promise<boolean>;
  /** When it returns, the bytes will survive a power cut. */
  put(name: string, data: Buffer): Promise<void>;
  get(name: string): Promise<Buffer | undefined>;
}

/** A store outside the database. Each installation has its own part of it. */
export interface ExternalStore extends Store {
  /** It is no fault if there is none of that name. In Postgres the bytes go with their chunk's row. */
  remove(name: string): Promise<void>;
  /** Removes what writers that were killed have left. */
  sweep(): Promise<void>;
}

export async function openStore(url: string, installationId: string): Promise<ExternalStore> {
  if (url.startsWith("s3:")) return new (await import("./s3.ts")).S3Store(url, installationId);
  return new (await import("./folder.ts")).FolderStore(url, installationId);
}

/** Makes the installation's part of a store, which only a folder needs. */
export async function prepareStore(url: string, installationId: string): Promise<void> {
  if (url.startsWith("file:")) await new (await import("./folder.ts")).FolderStore(url, installationId).prepare();
}
