import { createHmac } from "node:crypto";
import { mkdir } from "node:fs/promises";
import { setTimeout as delay } from "node:timers/promises";
import { type FolderCommit, type Holder, isFolderChanged, retryOnOutage } from "@millrace/engine";
import { Conflict, type FileSecret, StoreAway } from "@millrace/files";
import { type Area, type Claim, type Failure, messageOf } from "@millrace/model";
import type { AttemptFiles, FileSecrets, FolderOwner, OwnPlace, Records } from "@millrace/runner";
import type { WorkerOptions } from "../worker.ts";
import { FilesElsewhere, type Folder, type FolderUser, type Pending } from "./folder.ts";
import type { Folders } from "./folders.ts";
import { isCopied } from "./locations.ts";

/** Only this other worker has files that the attempt needs. */
export interface Redirect {
  holder: Holder;
  message: string;
}

export interface FilesContext {
  options: WorkerOptions;
  folders: Folders;
  claim: Claim;
  hashKey: string;
  note: Records["note"];
  /** Fires when the attempt no longer needs its folders. */
  stop: AbortSignal;
  /** Fires when its changes are not to be waited for. */
  abandon: AbortSignal;
  giveUp: AbortSignal;
  /** A run that is being stopped does not wait for a store that is away. */
  isStopping(): boolean;
  onRedirect(redirect: Redirect): void;
}

/** Commits these folders, and returns whether it did. `failure` tells why the others cannot be. */
export type Send = (folders: FolderCommit[], failure: Failure | undefined) => Promise<boolean>;

interface Staged {
  pendings: Map<Folder, Pending>;
  failures: Map<Folder, Failure>;
}

export function failureOfFiles(error: unknown): Failure {
  if (!(error instanceof Conflict))
    return { reason: error instanceof FilesElsewhere ? "files_lost" : "files_failed", message: messageOf(error) };
  const cure = "give each step its own file, or in a workspace list it in workspace.exclude";
  const message = `${error.path} was changed by steps that ran at the same time on two workers; ${cure}`;
  return { reason: "files_conflict", message, path: error.path };
}

/** The folders that one attempt works in, from bringing them up to date to committing their changes. */
export class FilesOfAttempt implements AttemptFiles, FolderUser {
  leaving: Promise<unknown> | undefined;
  readonly #context: FilesContext;
  readonly #opening = new Map<Folder, Promise<void>>();
  #secrets?: FileSecrets;
  #signal: AbortSignal;
  #left?: () => void;
  #hasWarned = false;

  constructor(context: FilesContext) {
    this.#context = context;
    this.#signal = context.stop;
  }

  /** While the store is away the attempt waits, as it does for the database. */
  async waiting<T>(work: () => Promise<T>): Promise<T> {
    const { options, giveUp, note, claim } = this.#context;
    for (let pauseMs = 100; ; pauseMs = Math.min(pauseMs * 2, 2000)) {
      this.#signal.throwIfAborted();
      try {
        return await retryOnOutage(work, giveUp);
      } catch (error) {
        if (!(error instanceof StoreAway) || giveUp.aborted || this.#context.isStopping()) throw error;
        if (!this.#hasWarned) {
          options.log.warn({ run: claim.run.id, step: claim.step.key }, `a step waits, because ${error.message}`);
          note("warn", `"${claim.step.name}" waits, because ${error.message}`);
        }
        this.#hasWarned = true;
        await delay(pauseMs);
      }
    }
  }

  readonly getChunk: FolderUser["getChunk"] = (hash) =>
    this.waiting(() => this.#context.options.engine.files.getChunk(hash));

  readonly putChunk: FolderUser["putChunk"] = (hash, data) =>
    this.waiting(() => this.#context.options.engine.files.putChunk(this.#context.claim.attemptId, hash, data));

  readonly readFolder: FolderUser["readFolder"] = (...folder) =>
    this.waiting(() => this.#context.options.engine.files.read(...folder));

  readonly localTarget: FolderUser["localTarget"] = (target) => this.#context.folders.locations.localPaths(target);

  readonly readSecret: FolderUser["readSecret"] = async ({ label, check }) => {
    const known = this.secrets().find((secret) => secret.check === check);
    const text = known ? undefined : await this.#secrets?.read(label);
    return text !== undefined && this.keyedHash(text) === check ? Buffer.from(text) : known?.bytes;
  };

  keyedHash(text: string): string {
    return createHmac("sha256", this.#context.hashKey).update(text).digest("hex").slice(0, 32);
  }

  useSecrets(secrets: FileSecrets): void {
    this.#secrets = secrets;
  }

  /** It may copy a file from one of its folders to another, so the secrets of each count for all. */
  secrets(): FileSecret[] {
    const own = (this.#secrets?.known() ?? []).map(({ label, text }) => ({
      label,
      check: this.keyedHash(text),
      bytes: Buffer.from(text),
    }));
    const all = [...[...this.#opening.keys()].flatMap((folder) => folder.secrets), ...own];
    return [...new Map(all.map((secret) => [secret.check, secret])).values()];
  }

  async #findHolder(disk: string): Promise<Holder | "gone"> {
    const { engine, settings } = this.#context.options;
    for (;;) {
      const holder = await this.waiting(() => engine.files.holderOf(disk));
      if (holder !== "expected") return holder;
      await delay(settings.heartbeatMs / 4);
    }
  }

  /** Throws the error. If another worker has the folder's files, the attempt is first sent there. */
  async #redirecting(folder: Folder, error: unknown): Promise<never> {
    // With files on two workers, the step would be sent to and fro.
    const hasOthers = [...this.#opening.keys()].some((other) => other !== folder && other.isLocal);
    if (!(error instanceof FilesElsewhere) || error.disk === null || hasOthers || this.#context.options.solo)
      throw error;
    const holder = await this.#findHolder(error.disk);
    if (holder === "gone") throw new FilesElsewhere(`${error.message}, and that worker is gone`, null);
    this.#context.onRedirect({ holder, message: error.message });
    throw error;
  }

  #open(folder: Folder): Promise<void> {
    const { run, folderVersions } = this.#context.claim;
    const version = folder.runId === run.id ? folderVersions[folder.area] : undefined;
    return folder.open(this, version).catch((error: unknown) => this.#redirecting(folder, error));
  }

  async open(run: FolderOwner, area: Area, place?: OwnPlace): Promise<void> {
    const { folders } = this.#context;
    if (!isCopied(run, area))
      return void (await mkdir(place?.path ?? folders.locations.pathOf(run, area), { recursive: true }));
    const folder = folders.get(run, area, place);
    const opening = this.#opening.get(folder) ?? this.#open(folder);
    this.#opening.set(folder, opening);
    return opening;
  }

  async openMentioned(texts: string[]): Promise<void> {
    for (const { run, area } of await this.#context.folders.locations.foldersIn(texts)) {
      await this.open(run, area);
    }
  }

  /** If one folder could not be opened, another may still be on its way. */
  async untilOpened(): Promise<void> {
    await Promise.allSettled(this.#opening.values());
  }

  get #folders(): Folder[] {
    return [...this.#opening.keys()].filter(({ users }) => users.has(this));
  }

  /** Takes the turn of each of its folders, and returns what ends them. */
  async #takeTurns(): Promise<() => void> {
    const ends: (() => void)[] = [];
    // In one order, or two attempts could each wait for the other's turn.
    for (const folder of this.#folders.sort((a, b) => (a.title < b.title ? -1 : 1))) ends.push(await folder.takeTurn());
    return () => {
      for (const end of ends) end();
    };
  }

  /** Notes what a folder has to commit, or why it cannot. */
  async #stage({ pendings, failures }: Staged, folder: Folder, next: Promise<Pending | undefined>): Promise<void> {
    pendings.delete(folder);
    try {
      const pending = await next.catch((error: unknown) => this.#redirecting(folder, error));
      if (pending) pendings.set(folder, pending);
    } catch (error) {
      failures.set(folder, failureOfFiles(error));
    }
  }

  /** Stores the bytes of what the attempt had changed by the time `since`. */
  async #prepare(since: number): Promise<Staged> {
    const staged: Staged = { pendings: new Map(), failures: new Map() };
    const stage = (folder: Folder): Promise<void> => this.#stage(staged, folder, folder.prepare(this, since));
    // A run's own two go together. Any number at once would have no bound on their memory.
    const waiting = this.#folders;
    while (waiting.length > 0) await Promise.all(waiting.splice(0, 2).map(stage));
    return staged;
  }

  /** Sends the commits, on top of those that other workers get in first. Returns whether they were taken. */
  async #commit(staged: Staged, send: Send): Promise<boolean> {
    for (;;) {
      const commits = Array.from(staged.pendings, ([folder, pending]) => ({
        folder,
        pending,
        commit: folder.commitOf(pending),
      }));
      try {
        const [failure] = staged.failures.values();
        const isTaken = await send(
          commits.map(({ commit }) => commit),
          failure,
        );
        if (isTaken) for (const { folder, pending, commit } of commits) folder.committed(pending, commit);
        return isTaken;
      } catch (error) {
        if (!isFolderChanged(error)) throw error;
        for (const { folder, pending } of commits) await this.#stage(staged, folder, folder.rebase(this, pending));
      }
    }
  }

  /** Commits what the attempt has written so far, while it goes on. */
  async checkpoint(send: Send): Promise<void> {
    const since = performance.now();
    const endTurns = await this.#takeTurns();
    try {
      await this.#commit(await this.#prepare(since), send);
    } finally {
      endTurns();
    }
  }

  /** Commits the attempt's changes through `send`, which records its result with them, and leaves its folders. */
  async finish(send: Send): Promise<void> {
    const since = performance.now();
    this.#signal = this.#context.abandon;
    const endTurns = await this.#takeTurns();
    const staged = await this.#prepare(since);
    const hasChanges = staged.pendings.size > 0;
    let isTaken = false;
    try {
      isTaken = !hasChanges || (await this.#commit(staged, send));
    } finally {
      // It leaves first, or the next attempt would take it for a running neighbour.
      this.leave((folder) => isTaken && !staged.failures.has(folder));
      endTurns();
    }
    // With nothing to commit, neighbours need not wait for the result, and can share its transition.
    if (!hasChanges) await this.#commit(staged, send);
  }

  /** Tells the attempts that start in its folders to wait until it has left them. */
  expectLeave(): void {
    this.leaving ??= new Promise<void>((resolve) => {
      this.#left = resolve;
    });
  }

  /** What it has written to a folder and not saved is undone before the next attempt. */
  leave(isSaved: (folder: Folder) => boolean = () => false): void {
    for (const folder of this.#folders) folder.close(this, isSaved(folder));
    this.#left?.();
  }
}
