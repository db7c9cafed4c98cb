import type Docker from "dockerode";
import { cleanUpSignal, relay } from "./engine.ts";
import type { ExecSettings } from "./plan.ts";

// This script signals each process group that has a tagged process, once. A child that cleared its environment is still
// in the group. It prints a word if it found any, and needs only `sh`, `tr` and `grep`.
const script = `
for process in /proc/[0-9]*; do
  tr '\\0' '\\n' < "$process/environ" | grep -F -e "$2" | grep -q -v -F -e "$3" || continue
  read -r stat < "$process/stat" || continue
  group=$(set -- \${stat##*) }; echo "$3")
  target=-$group
  [ "$group" -gt 1 ] || target=\${process#/proc/}
  case " $signalled " in *" $target "*) continue ;; esac
  signalled="$signalled $target"
  kill "-$1" "$target" && echo found
done`;

export interface TagFilter {
  prefix: string;
  except?: string;
}

/** Signals tagged processes from a second exec, and returns whether there were any. It never throws. */
export async function signalTagged(
  engine: Docker,
  container: { id: string; exec: ExecSettings },
  { prefix, except = "\u0001" }: TagFilter,
  signal: NodeJS.Signals,
): Promise<boolean> {
  let said = "";
  const stdout = (data: Uint8Array | string): void => {
    said += data;
  };
  try {
    const abortSignal = cleanUpSignal();
    // Only the same user, with the same privileges, may read a process's environment.
    const exec = await engine.getContainer(container.id).exec({
      Cmd: ["sh", "-c", script, "sh", signal.slice("SIG".length), prefix, except],
      User: container.exec.user,
      Privileged: container.exec.privileged,
      AttachStdout: true,
      abortSignal,
    });
    await relay(engine, await exec.start({ abortSignal }), { stdout, stderr: () => {} });
  } catch {
    return false;
  }
  return said.startsWith("found");
}
