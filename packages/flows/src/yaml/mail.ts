import type { Mail, Recipients } from "../definition.ts";
import type { WrittenRoot } from "./schema/root.ts";

/** A flow replaces the base's switches as a whole and its other settings one by one, and adds to its recipients. */
export function buildMail(own: WrittenRoot, base: WrittenRoot | undefined): Mail {
  const { success = false, failure = false, wait = false } = own.mailOn ?? base?.mailOn ?? {};
  return {
    on: { success, failure, wait },
    smtp: (own.smtp || base?.smtp) && { ...base?.smtp, ...own.smtp },
    error: recipientsOf(own.errorMail, base?.errorMail),
    info: recipientsOf(own.infoMail, base?.infoMail),
    wait: recipientsOf(own.waitMail, base?.waitMail),
  };
}

function recipientsOf(own: WrittenRoot["errorMail"], base: WrittenRoot["errorMail"]): Recipients | undefined {
  if (!own && !base) return undefined;
  const { from, prefix, attachLogs = false } = { ...base, ...own };
  const to = [...(base?.to ?? []), ...(own?.to ?? [])].map((address) => address.trim()).filter(Boolean);
  return { from, to: [...new Set(to)], prefix, attachLogs };
}
