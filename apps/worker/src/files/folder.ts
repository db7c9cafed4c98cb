import { mkdir, readFile, rm, writeFile } from "node:fs/promises";
import { dirname } from "node:path";
import { type FolderCommit, newId, type StoredFolder } from "@millrace/engine";
import {
  Copy,
  type CopyLimits,
  type FileSecret,
  NotStorable,
  type PutChunk,
  type SyncOptions,
  type UnpackOptions,
  type Unsaved,
  type Update,
} from "@millrace/files";
import { type Area, areaNames, UserError } from "@millrace/model";
import { exists } from "./disk.ts";

/** The files are not in the store, and this worker does not have them. */
export class FilesElsewhere extends UserError {
  /** The disk that has them, unless they are gone from that too. */
  readonly disk: string | null;

  constructor(message: string, disk: string | null) {
    super(message);
    this.disk = disk;
  }
}

/** An attempt, as a folder that it works in sees it. Its calls wait while the database or the store is away. */
export interface FolderUser extends UnpackOptions {
  putChunk: PutChunk;
  readFolder(runId: string, area: Area, version: number): Promise<StoredFolder | undefined>;
  secrets(): FileSecret[];
  keyedHash(text: string): string;
  /** It is set once its result can no longer count, and resolves when it has left its folders. */
  readonly leaving: Promise<unknown> | undefined;
}

export interface FolderOptions {
  runId: string;
  area: Area;
  path: string;
  /** It holds the last version that was to be committed from this disk. */
  versionFile: string;
  exclude: string[];
  /** Other workers may be writing to this very path, so nothing in it is undone. */
  isShared: boolean;
  disk: string;
  workerName: string;
  limits: CopyLimits;
}

/** What an attempt is about to commit: its changes, or why the folder cannot be stored. */
export type Pending = { unsaved: Unsaved; scannedAt: number } | { reason: string };

/** One of a run's folders on this worker. The attempts that run side by side here share it, and take turns to sync it. */
export class Folder {
  readonly runId: string;
  readonly area: Area;
  readonly users = new Set<FolderUser>();
  readonly #options: FolderOptions;
  readonly #copy: Copy;
  readonly #writer = newId();
  /** The secrets of all who have worked here, since one may commit what another wrote. */
  readonly #secrets = new Map<string, FileSecret>();
  #turn: Promise<void> = Promise.resolve();
  #openings = 0;
  /** The disk may hold changes that nobody is going to commit. */
  #isDirty = true;
  /** The store does not have the files, and this worker does. */
  #isLocal = false;
  #localVersion = 0;
  /** Whatever was written before this time has been committed. */
  #savedAt = 0;

  constructor(options: FolderOptions) {
    this.runId = options.runId;
    this.area = options.area;
    this.#options = options;
    this.#copy = new Copy(options.path, options.exclude, options.isShared);
  }

  get isLocal(): boolean {
    return this.#isLocal;
  }

  get secrets(): FileSecret[] {
    return [...this.#secrets.values()];
  }

  get isIdle(): boolean {
    return this.users.size === 0 && this.#openings === 0;
  }

  get title(): string {
    return `the ${areaNames[this.area]} of run ${this.runId}`;
  }

  /** Resolves with the function that ends the turn. */
  takeTurn(): Promise<() => void> {
    const before = this.#turn;
    return new Promise((begin) => {
      this.#turn = before.then(() => new Promise<void>((end) => begin(end)));
    });
  }

  #gatherSecrets(users: Iterable<FolderUser>): FileSecret[] {
    for (const user of users) for (const secret of user.secrets()) this.#secrets.set(secret.check, secret);
    return this.secrets;
  }

  #syncOptions(user: FolderUser): SyncOptions {
    this.#gatherSecrets([user, ...this.users]);
    return {
      secrets: () => this.secrets,
      offerSecret: (secret) => {
        if (user.keyedHash(secret.bytes.toString()) === secret.check) this.#secrets.set(secret.check, secret);
      },
      getChunk: user.getChunk,
      localTarget: user.localTarget,
      readSecret: async ({ label, check }) => {
        const bytes = this.#secrets.get(check)?.bytes ?? (await user.readSecret({ label, check }));
        if (bytes) this.#secrets.set(check, { label, check, bytes });
        return bytes;
      },
    };
  }

  /** Reads what others have committed. It throws if the files have left the store for another worker's disk. */
  async #readUpdate(user: FolderUser): Promise<Update | undefined> {
    const stored = await user.readFolder(this.runId, this.area, this.#copy.version);
    if (!stored) return undefined;
    const { version, isWhole, state, disk, workerName, reason } = stored;
    if (state !== "stored" && disk !== this.#options.disk) {
      const why = reason === null ? "its stored copy has been dropped" : reason;
      throw new FilesElsewhere(`${this.title} is only on worker ${workerName}, because ${why}`, disk);
    }
    this.#isLocal = state !== "stored";
    // Dropping the stored copy takes a version of its own.
    this.#localVersion = state === "dropped" ? version - 1 : version;
    if (this.#isLocal) return void this.#copy.forget(version);
    const checkpoints = stored.checkpoints.map(({ changes, writer }) => ({ changes, isOwn: writer === this.#writer }));
    return { version, isWhole, checkpoints };
  }

  /** A disk may have been cleaned, or brought back from an older snapshot. */
  async #requireLocalFiles(): Promise<void> {
    const { path, versionFile } = this.#options;
    const version = Number(await readFile(versionFile, "utf8").catch(() => 0));
    if (version >= this.#localVersion && (await exists(path))) return;
    // A handler may make the folder again to run in it.
    await rm(versionFile, { force: true });
    throw new FilesElsewhere(`${this.title} is not stored, and has been removed from ${path}; start a new run`, null);
  }

  async #noteVersion(pending: Pending): Promise<Pending> {
    const { versionFile } = this.#options;
    await mkdir(dirname(versionFile), { recursive: true });
    await writeFile(versionFile, String(this.#copy.version + 1));
    return pending;
  }

  async #sync(user: FolderUser, version: number | undefined): Promise<void> {
    const update = version === undefined || version > this.#copy.version ? await this.#readUpdate(user) : undefined;
    if (this.#isLocal) return this.#requireLocalFiles();
    const isNew = await this.#copy.create();
    if (isNew) this.#isDirty = update !== undefined || this.#copy.version > 0;
    const mayUndo = this.users.size === 0 && (isNew || !this.#options.isShared);
    if (this.#isDirty && mayUndo) {
      await this.#copy.reset(update, this.#syncOptions(user));
      this.#isDirty = false;
    } else if (update) {
      // A process that a step has left running may have written here, and that stays unless it is in the way.
      await this.#copy.merge(update, this.#syncOptions(user)).catch((error: unknown) => {
        this.#isDirty = true;
        throw error;
      });
    }
  }

  /** Brings the folder up to date for an attempt. Without the `version` that it needs, the database is asked. */
  async open(user: FolderUser, version?: number): Promise<void> {
    this.#openings += 1;
    // What a lost attempt leaves behind is undone only once no attempt is running here.
    if (!user.leaving) await Promise.all(Array.from(this.users, ({ leaving }) => leaving));
    const endTurn = await this.takeTurn();
    try {
      await this.#sync(user, version);
      this.users.add(user);
    } finally {
      this.#openings -= 1;
      endTurn();
    }
  }

  /** `isSaved` tells whether all that the attempt wrote has been committed. */
  close(user: FolderUser, isSaved: boolean): void {
    this.#gatherSecrets([user]);
    this.users.delete(user);
    this.#isDirty ||= !isSaved;
  }

  // The caller of the methods below must have the turn.

  /** Finds and stores what has changed up to the time `since`. It returns undefined if there is nothing to commit. */
  async prepare(user: FolderUser, since: number): Promise<Pending | undefined> {
    // In a wide fan-out, one look at the folder serves all the steps that ended before it.
    if (this.#savedAt > since) return undefined;
    const scannedAt = performance.now();
    try {
      const secrets = this.#gatherSecrets(this.users);
      const unsaved = await this.#copy.findChanges(this.#options.limits, { putChunk: user.putChunk, secrets });
      if (unsaved.size > 0 || this.#isLocal) return await this.#noteVersion({ unsaved, scannedAt });
    } catch (error) {
      if (!(error instanceof NotStorable)) throw error;
      if (!this.#isLocal) return this.#noteVersion({ reason: error.message });
    }
    this.#savedAt = scannedAt;
    return undefined;
  }

  commitOf(pending: Pending): FolderCommit {
    const { runId, area, disk, workerName } = this.#options;
    const commit = { runId, area, version: this.#copy.version + 1, writer: this.#writer, disk, workerName };
    return "reason" in pending
      ? { ...commit, reason: pending.reason }
      : { ...commit, stored: this.#copy.checkpointOf(pending.unsaved) };
  }

  /** Takes in what others have committed first, and returns what is then to be committed. */
  async rebase(user: FolderUser, pending: Pending): Promise<Pending | undefined> {
    const version = this.#copy.version;
    const update = await this.#readUpdate(user);
    if (update)
      await this.#copy.merge(update, this.#syncOptions(user), "unsaved" in pending ? pending.unsaved : undefined);
    // The stored copy was dropped, and with it what these changes build on.
    const isOutdated = this.#isLocal && this.#copy.version > version;
    return isOutdated ? this.prepare(user, Number.POSITIVE_INFINITY) : this.#noteVersion(pending);
  }

  committed(pending: Pending, { version, stored }: FolderCommit): void {
    this.#isLocal = !stored;
    this.#localVersion = version;
    if (stored && "unsaved" in pending) {
      this.#copy.committed(pending.unsaved, stored.isWhole);
      this.#savedAt = pending.scannedAt;
    } else this.#copy.forget(version);
  }
}
