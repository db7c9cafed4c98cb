import { messageOf, UserError } from "@millrace/model";

/** The files cannot be stored, and stay where they are. The message completes "… is not copied, because". */
export class NotStorable extends UserError {}

/** The store does not answer, or refuses us. The same call may work later. */
export class StoreAway extends UserError {
  constructor(store: string, cause: unknown) {
    super(`the store ${store} cannot be used: ${messageOf(cause)}`, { cause });
  }
}

/** A chunk is missing, or its bytes do not have its hash. */
export class BadChunk extends UserError {}

/** Another worker has stored a change to a path that was changed here too. */
export class Conflict extends UserError {
  readonly path: string;

  constructor(path: string) {
    super(`${path} was changed on two workers at once`);
    this.path = path;
  }
}
