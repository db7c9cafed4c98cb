/** What stands in a log for the bytes that the cap left out. */
export function gapNote(skippedBytes: number): string {
  return `\n[${skippedBytes} bytes are left out here: the log is over MILLRACE_STORED_LOG_BYTES]\n`;
}
