/** A time as steps are given it: RFC 3339 in UTC, to the second. */
export function timestamp(at: number | null): string | undefined {
  return at === null ? undefined : new Date(at).toISOString().replace(/\.\d+Z$/, "Z");
}
