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

  /** Stores and commits what has changed. If `isLast`, it leaves the folders before another attempt gets its turn. */
  async #commit(send: Send, isLast: boolean): Promise<void> {
    const since = performance.now();
    // In one order, or two attempts could each wait for the other's turn.
    const folders = this.#folders.sort((a, b) => (a.title < b.title ? -1 : 1));
    const endTurns: (() => void)[] = [];
    for (const folder of folders) endTurns.push(await folder.takeTurn());
    const pendings = new Map<Folder, Pending>();
    const failures = new Map<Folder, Failure>();
    const update = async (folder: Folder, next: Promise<Pending | undefined>): Promise<void> => {
      const pending = await next
        .catch((error: unknown) => this.#redirecting(folder, error))
        .catch((error: unknown) => void failures.set(folder, failureOfFiles(error)));
      if (pending) pendings.set(folder, pending);
      else pendings.delete(folder);
    };
    const endTurn = (isCommitted: boolean): void => {
      if (isLast) this.leave((folder) => isCommitted && !failures.has(folder));
      for (const end of endTurns) end();
    };
    try {
      for (const folder of folders) await update(folder, folder.prepare(this, since));
      // With nothing to commit, neighbours need not wait for the result, and can share its transition.
      if (pendings.size === 0) endTurn(true);
      for (;;) {
        const commits = Array.from(pendings, ([folder, pending]) => ({
          folder,
          pending,
          commit: folder.commitOf(pending),
        }));
        try {
          const [failure] = failures.values();
          const isCommitted = await send(
            commits.map(({ commit }) => commit),
            failure,
          );
          if (isCommitted) for (const { folder, pending, commit } of commits) folder.committed(pending, commit);
          return endTurn(isCommitted);
        } catch (error) {
          if (!isFolderChanged(error)) throw error;
          for (const { folder, pending } of commits) await update(folder, folder.rebase(this, pending));
        }
      }
    } finally {
      endTurn(false);
    }
  }

  /** Commits what the attempt has written so far, while it goes on. */
  checkpoint(send: Send): Promise<void> {
    return this.#commit(send, false);
  }

  /** Commits the attempt's changes through `send`, which records its result with them, and leaves its folders. */
  finish(send: Send): Promise<void> {
    this.#signal = this.#context.abandon;
    return this.#commit(send, true);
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
