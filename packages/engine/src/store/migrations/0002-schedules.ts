export const schedulesMigration: string = /* sql */ `
create table millrace.schedules (
  flow_key text primary key,
  timetable json,
  settled_through timestamptz not null,
  suspended boolean not null default false
) with (fillfactor = 50);

create table millrace.firings (
  flow_key text not null,
  action text not null,
  planned_at timestamptz not null,
  last_planned_at timestamptz not null,
  times integer not null,
  outcome text not null,
  reason text,
  run_id uuid,
  primary key (flow_key, planned_at, action)
);

create table millrace.restarts (
  run_id uuid primary key references millrace.runs on delete cascade,
  planned_at timestamptz not null,
  wait_ms double precision not null
);

create table millrace.removed_runs (
  number bigint generated always as identity primary key,
  run_id uuid not null,
  flow_names text[] not null,
  removed_at timestamptz not null default now()
);

create index removed_runs_by_time on millrace.removed_runs (removed_at);
`;
