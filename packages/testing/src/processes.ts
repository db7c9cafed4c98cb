import { programOf } from "@millrace/embedded/processes";

/** A process that has ended counts as gone, even before it is reaped. */
export function isRunning(pid: number): boolean {
  return programOf(pid) !== undefined;
}
