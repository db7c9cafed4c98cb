import type { Role } from "@millrace/model";
import type { AccessSettings } from "@millrace/settings/access";
import { type Identity, refusalOf } from "./rights.ts";

/** What the UI needs to know to show a login form, and only the buttons that will work. */
export interface Session {
  /** Whether this server asks for a login. */
  auth: boolean;
  /** Whether the login can be a password, and not only a token. */
  takesPassword: boolean;
  who: string | null;
  /** Null until they have logged in. */
  role: Role | null;
  mayRun: boolean;
  mayEdit: boolean;
}

export function describeSession(identity: Identity | undefined, access: AccessSettings): Session {
  const takesPassword = !!access.password || (access.generatePassword && !access.token && !access.noAuth);
  return {
    auth: takesPassword || !!access.token,
    takesPassword,
    who: identity?.name ?? null,
    role: identity?.role ?? null,
    mayRun: !refusalOf(identity, { role: "operator" }, access),
    mayEdit: !refusalOf(identity, { role: "admin" }, access),
  };
}
