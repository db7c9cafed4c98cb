import { useMutation } from "@tanstack/react-query";
import { CalendarCheck, CalendarOff, TriangleAlert } from "lucide-react";
import type { ReactNode } from "react";
import { useRights } from "../access/session.ts";
import { refreshing, trpc } from "../api/client.ts";
import type { Schedule } from "../api/types.ts";
import { counted, formatMoment } from "../format.ts";
import { Button, IconButton } from "../parts/button.tsx";
import { Facts, Section } from "../parts/facts.tsx";
import { Age } from "../parts/time.tsx";

export function NextRun({ schedule: { suspended, next, missed } }: { schedule: Schedule }): ReactNode {
  return (
    <span className="flex items-center gap-1.5">
      {suspended && <span className="font-medium text-warn">Suspended</span>}
      {next !== null && <Age time={next} />}
      {missed.length > 0 && (
        <TriangleAlert role="img" aria-label="Some starts were missed" className="size-3.5 text-warn">
          <title>Some starts were missed</title>
        </TriangleAlert>
      )}
    </span>
  );
}

export function SuspendButton({
  schedule: { flow, suspended },
  iconOnly,
}: {
  schedule: Schedule;
  iconOnly?: boolean;
}): ReactNode {
  const suspend = useMutation(trpc.schedules.suspend.mutationOptions(refreshing));
  if (!useRights().mayRun) return null;
  const verb = suspended ? "Resume" : "Suspend";
  const props = {
    icon: suspended ? CalendarCheck : CalendarOff,
    onClick: () => suspend.mutate({ flow, suspended: !suspended }),
  };
  return iconOnly ? (
    <IconButton label={`${verb} the schedule of ${flow}`} {...props} />
  ) : (
    <Button {...props}>{verb} schedule</Button>
  );
}

export function ScheduleSection({
  schedule: { expressions, suspended, next, missed },
}: {
  schedule: Schedule;
}): ReactNode {
  const linesOf = (wanted: string): ReactNode[] | null => {
    const some = expressions.filter(({ action }) => action === wanted);
    if (some.length === 0) return null;
    return some.map(({ expression, timeZone }) => (
      <p key={expression + timeZone}>
        <code className="mr-1 text-xs">{expression}</code> <span className="text-soft text-xs">{timeZone}</span>
      </p>
    ));
  };
  return (
    <Section title="Schedule">
      <Facts
        facts={[
          ["Starts", linesOf("start")],
          ["Stops", linesOf("stop")],
          ["Restarts", linesOf("restart")],
          ["Next run", suspended ? "None while it is suspended" : next !== null && formatMoment(next)],
        ]}
      />
      {missed.map(({ plannedAt, action, times, outcome, reason }) => (
        <p key={action + plannedAt} className="mt-2 flex gap-1.5 text-xs">
          <TriangleAlert className="size-3.5 text-warn" />
          {`${counted(times, action)} ${outcome}, from ${formatMoment(plannedAt)}${reason ? `: ${reason}` : ""}`}
        </p>
      ))}
    </Section>
  );
}
