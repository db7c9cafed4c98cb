export type Timing = { kind: "cron"; expression: string; timeZone?: string } | { kind: "once"; at: number };

export const scheduleActions = ["start", "stop", "restart"] as const;
export type ScheduleAction = (typeof scheduleActions)[number];

/** When each action is due. */
export type Timetable = Record<ScheduleAction, Timing[]>;

/** `skipped`: by the flow's own rules. `missed`: it was seen too late. `failed`: its run was refused. */
export const firingOutcomes = ["fired", "skipped", "missed", "failed"] as const;
export type FiringOutcome = (typeof firingOutcomes)[number];
