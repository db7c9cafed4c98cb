import { createHmac } from "node:crypto";
import {
  isJsonObject,
  type Json,
  type JsonObject,
  maskSecretMarks,
  replaceSecretMarks,
  secretMark,
} from "@millrace/model";
import type { Locations } from "../attempt-context.ts";

/** A secret is escaped once more by each JSON text around it, as in a child's result inside another's. */
const MAX_ESCAPES = 4;

/** The run that owns the secret behind a mark. Its secrets are read again, in their written order. */
export interface SecretOwner {
  nonce: string;
  secrets(): Promise<string[]>;
}

/** Returns undefined if there is no such run. */
export type FindSecretOwner = (runId: string) => Promise<SecretOwner | undefined>;

/** A label identifies one secret of one run. It is signed, so that a user's value cannot forge one. */
function labelOf(runId: string, nonce: string, place: string): string {
  return `${runId}.${place}.${createHmac("sha256", nonce).update(`${runId}.${place}`).digest("hex").slice(0, 24)}`;
}

function labelsIn(text: string): string[] {
  const labels = new Set<string>();
  replaceSecretMarks(text, (label) => {
    labels.add(label);
    return "";
  });
  return [...labels];
}

/** The secrets that a run has met. It turns them into marks for storing, and marks back into secrets. */
export class Vault {
  readonly #texts: Map<string, string>;
  readonly #labels: Map<string, string>;
  readonly #locations: Pick<Locations, "localPaths">;

  /** A child's vault starts with what its parent's holds. */
  constructor(locations: Pick<Locations, "localPaths">, parent?: Vault) {
    this.#locations = locations;
    this.#texts = new Map(parent ? parent.#texts : []);
    this.#labels = new Map(parent ? parent.#labels : []);
  }

  add(runId: string, nonce: string, secrets: string[]): void {
    for (const [index, secret] of secrets.entries()) {
      // Outputs are trimmed, so a secret file's final line break cannot be counted on.
      let text = secret.trim();
      for (let escapes = 0; escapes <= MAX_ESCAPES; escapes++, text = JSON.stringify(text).slice(1, -1)) {
        const label = labelOf(runId, nonce, `${index}:${escapes}`);
        this.#texts.set(label, text);
        if (text !== "" && !this.#labels.has(text)) this.#labels.set(text, label);
      }
    }
  }

  /** Every text to keep out of logs, the longest first. */
  texts(): string[] {
    return [...this.#labels.keys()].sort((a, b) => b.length - a.length);
  }

  labelled(): { label: string; text: string }[] {
    return Array.from(this.#labels, ([text, label]) => ({ label, text }));
  }

  /** A text as it can be stored: with marks for secrets, and without what Postgres refuses. */
  seal(text: string): string {
    const secrets = this.texts();
    const sealFrom = (piece: string, index: number): string => {
      const secret = secrets[index];
      if (secret === undefined) return piece;
      const mark = secretMark(this.#labels.get(secret) ?? "");
      return piece
        .split(secret)
        .map((rest) => sealFrom(rest, index + 1))
        .join(mark);
    };
    return sealFrom(text, 0)
      .replaceAll("\0", "")
      .replace(/\p{Surrogate}/gu, "\uFFFD");
  }

  sealValues(texts: Record<string, string>): Record<string, string> {
    return Object.fromEntries(Object.entries(texts).map(([name, text]) => [name, this.seal(text)]));
  }

  /** Seals every string in it, keys too. */
  sealObject(object: JsonObject): JsonObject {
    return Object.fromEntries(Object.entries(object).map(([key, item]) => [this.seal(key), this.#sealJson(item)]));
  }

  #sealJson(json: Json): Json {
    if (isJsonObject(json)) return this.sealObject(json);
    if (Array.isArray(json)) return json.map((item) => this.#sealJson(item));
    const sealed = this.seal(String(json));
    return sealed === String(json) ? json : sealed;
  }

  /** Whether a sealed text holds one of that run's own secrets. */
  holdsSecretOf(runId: string, sealed: string): boolean {
    return labelsIn(sealed).some((label) => label.startsWith(`${runId}.`));
  }

  mask(text: string): string {
    return maskSecretMarks(this.seal(text));
  }

  /** Returns the secret behind a label, unless the label is not ours or its run is gone. */
  async read(label: string, findOwner: FindSecretOwner): Promise<string | undefined> {
    const [runId = "", place = ""] = label.split(".");
    const owner = this.#texts.has(label) ? undefined : await findOwner(runId);
    if (owner && label === labelOf(runId, owner.nonce, place)) this.add(runId, owner.nonce, await owner.secrets());
    return this.#texts.get(label);
  }

  async #unseal(text: string, findOwner: FindSecretOwner, quote: (secret: string) => string): Promise<string> {
    for (const label of labelsIn(text)) await this.read(label, findOwner);
    const local = await this.#locations.localPaths(text);
    return replaceSecretMarks(local, (label) => quote(this.#texts.get(label) ?? secretMark(label)));
  }

  /** A stored text as this worker needs it: with its secrets, and with paths into runs' folders as they are called here. */
  unseal(text: string, findOwner: FindSecretOwner): Promise<string> {
    return this.#unseal(text, findOwner, (secret) => secret);
  }

  /** The same for the JSON text of a stored value. */
  unsealJson(json: Json, findOwner: FindSecretOwner): Promise<string> {
    return this.#unseal(JSON.stringify(json), findOwner, (secret) => JSON.stringify(secret).slice(1, -1));
  }
}
