export const runsMigration: string = /* sql */ `
create table millrace.sources (
  hash text primary key,
  source json not null
);

create table millrace.runs (
  id uuid primary key,
  chosen_id text,
  idempotency_key text,
  request_hash text,
  flow_key text not null,
  flow_name text not null,
  title text,
  path text not null,
  source_hash text references millrace.sources,
  part text,
  rules json not null,
  params json not null,
  prepared json,
  trigger text not null,
  actor text,
  scheduled_at timestamptz,
  name text,
  description text,
  input json,
  metadata json,
  output json,
  error json,
  root_id uuid not null,
  parent_id uuid references millrace.runs on delete cascade,
  parent_step_id uuid,
  parent_step_key text,
  batch integer,
  child_index integer,
  inherited json,
  depth integer not null,
  nonce text not null,
  queue text,
  queue_limit integer,
  queued_at timestamptz not null,
  admitted boolean not null,
  home_id uuid,
  selector json,
  worker_id uuid,
  seat integer,
  attached boolean not null,
  status text not null,
  stopping text,
  termination_reason text,
  round integer not null,
  retries integer not null,
  phase text not null,
  cursor integer not null,
  steps_outcome text,
  outcome text,
  unprepared boolean not null,
  current_step_id uuid,
  alone_step_id uuid,
  stage_count integer not null,
  step_count integer not null,
  open_steps integer not null,
  ready_steps integer not null,
  queued_steps integer not null,
  active_steps integer not null,
  asking_steps integer not null,
  retention_days integer,
  retention_runs integer,
  next_start_at timestamptz,
  deadline_at timestamptz,
  version integer not null,
  created_at timestamptz not null,
  started_at timestamptz,
  ended_at timestamptz,
  changed_at timestamptz not null
) with (fillfactor = 85);

create unique index runs_chosen_id on millrace.runs (flow_name, chosen_id) where chosen_id is not null;
create unique index runs_idempotency_key on millrace.runs (idempotency_key, flow_key) where idempotency_key is not null;
create index runs_by_time on millrace.runs (created_at, id) where parent_id is null;
create index runs_by_flow on millrace.runs (flow_name, created_at, id) where parent_id is null;
create index runs_by_status on millrace.runs (status, created_at, id) where parent_id is null;
create index runs_by_flow_and_status on millrace.runs (flow_name, status, created_at, id) where parent_id is null;
create index runs_by_end on millrace.runs (ended_at, id) where parent_id is null;
create index runs_children on millrace.runs (parent_id, parent_step_id, batch, child_index) where parent_id is not null;
create index runs_in_queues on millrace.runs (queue, admitted, queued_at, id) where ended_at is null and queue is not null;
create index runs_on_workers on millrace.runs (worker_id) where ended_at is null;
create index runs_by_source on millrace.runs (source_hash) where source_hash is not null;

create table millrace.stages (
  id uuid primary key,
  run_id uuid not null references millrace.runs on delete cascade,
  number integer not null,
  name text not null,
  final boolean not null,
  status text not null,
  termination_reason text,
  open_steps integer not null,
  failed_steps integer not null,
  post_id uuid,
  call_id uuid,
  attempt_id uuid,
  from_first_call boolean not null,
  failure_id uuid,
  recovering json not null,
  retired boolean not null,
  created_at timestamptz not null,
  started_at timestamptz,
  ended_at timestamptz
) with (fillfactor = 85);

create index stages_by_run on millrace.stages (run_id, number);

create table millrace.steps (
  id uuid primary key,
  run_id uuid not null references millrace.runs on delete cascade,
  stage_id uuid,
  number integer not null,
  role text not null,
  key text not null,
  name text not null,
  script json,
  selector json,
  on_worker_lost text not null,
  tolerates_loss boolean not null,
  needs json not null,
  follows json not null,
  dependants uuid[] not null,
  followers json not null,
  unmet integer not null,
  skips boolean not null,
  status text not null,
  route text,
  due_at timestamptz,
  attempt_id uuid,
  live boolean not null,
  attempts integer not null,
  starts integer not null,
  retries integer not null,
  passes integer not null,
  losses integer not null,
  batch integer not null,
  brood json,
  collecting boolean not null,
  question json,
  recovering json,
  retired boolean not null,
  tolerated boolean not null,
  exit_code integer,
  error json,
  outputs json,
  termination_reason text,
  fields json,
  posted_output json,
  posted_error json,
  created_at timestamptz not null,
  started_at timestamptz,
  ended_at timestamptz
);

create index steps_by_run on millrace.steps (run_id, number);
create index steps_by_key on millrace.steps (key, run_id);
create index steps_ready on millrace.steps (run_id, number) where status = 'ready';
create index steps_on_routes on millrace.steps (status, route, due_at) where status in ('unplaced', 'queued', 'delayed');

create table millrace.attempts (
  id uuid primary key,
  run_id uuid not null,
  step_id uuid not null references millrace.steps on delete cascade,
  number integer not null,
  worker_id uuid not null,
  worker_name text not null,
  status text not null,
  stop text,
  force boolean not null,
  posts text,
  resumed_as uuid,
  exit_code integer,
  error json,
  due_at timestamptz not null,
  started_at timestamptz not null,
  ended_at timestamptz,
  unique (step_id, number)
);

create index attempts_running on millrace.attempts (worker_id) where status = 'running';

create table millrace.log_chunks (
  attempt_id uuid not null references millrace.attempts on delete cascade,
  stream text not null,
  position bigint not null,
  data bytea not null,
  primary key (attempt_id, stream, position)
);

create table millrace.entries (
  id uuid primary key,
  run_id uuid not null references millrace.runs on delete cascade,
  entity_type text not null,
  entity_id text,
  level text not null,
  message text not null,
  metadata json,
  created_at timestamptz not null
);

create index entries_by_run on millrace.entries (run_id, created_at, id);

create table millrace.reminders (
  id uuid primary key,
  run_id uuid not null,
  errand json not null,
  due_at timestamptz not null
);

create index reminders_due on millrace.reminders (due_at);

create table millrace.workers (
  id uuid primary key,
  seat integer not null,
  name text not null,
  host text not null,
  pid integer not null,
  labels json not null,
  slots integer not null,
  solo boolean not null,
  status text not null,
  draining boolean not null,
  fault text,
  used_containers boolean not null,
  started_at timestamptz not null,
  heartbeat_at timestamptz not null,
  expires_at timestamptz not null,
  ended_at timestamptz
) with (fillfactor = 50);

create unique index workers_seats on millrace.workers (seat) where status = 'live';
create index workers_with_orphans on millrace.workers (ended_at) where status = 'lost' and used_containers;

create table millrace.homes (
  id uuid primary key references millrace.runs on delete cascade,
  worker_id uuid not null
);

create table millrace.selectors (
  route text primary key,
  labels json not null,
  added_at timestamptz not null default now()
);

create table millrace.tallies (
  flow_name text not null,
  status text not null,
  count integer not null
);

create index tallies_by_flow on millrace.tallies (flow_name, status);

create function millrace.tally_run() returns trigger language plpgsql as $$
begin
  if tg_op <> 'INSERT' and old.ended_at is not null then
    insert into millrace.tallies values (old.flow_name, old.status, -1);
  end if;
  if tg_op <> 'DELETE' and new.ended_at is not null then
    insert into millrace.tallies values (new.flow_name, new.status, 1);
  end if;
  return null;
end $$;

create trigger tally_insert after insert on millrace.runs for each row
  when (new.parent_id is null and new.ended_at is not null) execute function millrace.tally_run();
create trigger tally_update after update of status on millrace.runs for each row
  when (new.parent_id is null and (old.ended_at is not null or new.ended_at is not null))
  execute function millrace.tally_run();
create trigger tally_delete after delete on millrace.runs for each row
  when (old.parent_id is null) execute function millrace.tally_run();

create table millrace.installation (
  id uuid primary key,
  seen_at timestamptz not null,
  steady_since timestamptz not null
);

insert into millrace.installation values (md5(random()::text || clock_timestamp()::text)::uuid, now(), now());

create table millrace.chores (
  name text primary key,
  due_at timestamptz not null
);
`;
