export interface OrphanSearch {
  installationId: string;
  hostEnv: Record<string, string>;
  /** Picks, from these workers, those that are gone. */
  areGone(workerIds: string[]): Promise<string[]>;
}

export async function removeOrphans(_options: OrphanSearch): Promise<number> {
  return 0;
}
