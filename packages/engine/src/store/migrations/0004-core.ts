import type { Migration } from "./list.ts";

// This must not read the history while it holds its locks. So columns are only added or renamed, constraints are
// validated later, and rows are changed only where an index of the active ones leads to them.

const ENDED = "'succeeded', 'partially_succeeded', 'failed', 'aborted', 'rejected'";
const STEP_ENDED = `${ENDED}, 'skipped', 'cancelled'`;

const sql = /* sql */ `
lock millrace.runs, millrace.stages, millrace.steps, millrace.attempts, millrace.reminders, millrace.homes,
  millrace.tallies, millrace.workers, millrace.chores;
set local enable_seqscan = off;
set local jit = off;

-- A flow's history was kept under its name, so that name becomes its id.
alter table millrace.runs rename flow_name to flow_id;
alter table millrace.tallies rename flow_name to flow_id;
alter table millrace.runs rename version to revision;
alter table millrace.runs
  add flow_name text,
  add calls json not null default '[]',
  add live_steps integer not null default 0,
  add lanes json not null default '{}',
  -- Only the previous release reads these two.
  add version integer,
  alter unprepared set default false;

create table millrace.flows (
  id text primary key,
  key text unique,
  path text,
  name text not null,
  deleted_at timestamptz
);

create index flows_by_name on millrace.flows (name);

insert into millrace.flows (id, name)
  with recursive names(name) as (
    select min(flow_id) from millrace.runs where parent_id is null
    union all
    select (select min(flow_id) from millrace.runs where parent_id is null and flow_id > names.name)
    from names where name is not null)
  select name, name from names where name is not null;

create table millrace.former_keys (
  flow_id text not null references millrace.flows on delete cascade,
  key text not null,
  until timestamptz not null,
  primary key (flow_id, key, until)
);

create or replace function millrace.tally_run() returns trigger language plpgsql as $$
begin
  if tg_op <> 'INSERT' and old.ended_at is not null then
    insert into millrace.tallies values (old.flow_id, old.status, -1);
  end if;
  if tg_op <> 'DELETE' and new.ended_at is not null then
    insert into millrace.tallies values (new.flow_id, new.status, 1);
  end if;
  return null;
end $$;

drop trigger tally_update on millrace.runs;
create trigger tally_update after update of status, flow_id on millrace.runs for each row
  when (new.parent_id is null and (old.ended_at is not null or new.ended_at is not null)
    and (old.status <> new.status or old.flow_id <> new.flow_id))
  execute function millrace.tally_run();

alter table millrace.homes rename to pins;
alter table millrace.reminders rename to messages;
alter table millrace.messages rename errand to body;
alter table millrace.messages add number bigint;
create sequence millrace.message_numbers owned by millrace.messages.number;
alter table millrace.messages alter number set default nextval('millrace.message_numbers');

create table millrace.child_requests (
  attempt_id uuid primary key references millrace.attempts on delete cascade,
  list json not null
);

create table millrace.permits (
  run_id uuid not null references millrace.runs on delete cascade,
  name text not null,
  capacity integer,
  requested_at timestamptz not null,
  granted boolean not null,
  primary key (run_id, name)
);

create index permits_by_name on millrace.permits (name, granted, requested_at, run_id);

create table millrace.events (
  id bigint generated always as identity,
  position bigint,
  run_id uuid references millrace.runs on delete cascade,
  flow_id text not null,
  at timestamptz not null,
  happened json not null
);

create sequence millrace.event_positions owned by millrace.events.position;
create unique index events_in_order on millrace.events (position, id);
create index events_by_run on millrace.events (run_id);

create function millrace.conflict() returns uuid language plpgsql as $$
begin
  raise 'another transaction was first' using errcode = 'serialization_failure';
end $$;

alter table millrace.runs
  add constraint runs_status check (status in ('queued', 'running', 'paused', 'waiting', ${ENDED})) not valid,
  add constraint runs_end check ((ended_at is not null) = (status in (${ENDED}))) not valid,
  add constraint runs_counts check (least(open_steps, ready_steps, queued_steps, active_steps, asking_steps, live_steps) >= 0) not valid;
alter table millrace.stages
  add constraint stages_status check (status in ('pending', 'running', 'succeeded', 'failed')) not valid,
  add constraint stages_end check ((ended_at is not null) = (status in ('succeeded', 'failed'))) not valid;
alter table millrace.steps
  add constraint steps_status check (status in (
    'pending', 'ready', 'unplaced', 'queued', 'delayed', 'running', 'waiting', ${STEP_ENDED})) not valid,
  add constraint steps_end check ((ended_at is not null) = (status in (${STEP_ENDED}))) not valid;
alter table millrace.attempts
  add constraint attempts_status check (status in ('running', 'waiting', 'lost', 'interrupted', ${STEP_ENDED})) not valid,
  add constraint attempts_end check ((ended_at is null) = (status in ('running', 'waiting'))) not valid;

-- The runs that are under way, or still have a process, go on in the new lifecycle.
create table millrace.active as
  select id, source_hash is null as is_script from millrace.runs where id = any(array(
    select id from millrace.runs where ended_at is null
    union select run_id from millrace.attempts where status = 'running'));

-- An earlier attempt or call is no longer counted as a dependency.
update millrace.steps set
  unmet = case when role = 'call' then 0 when status = 'pending' and live then greatest(unmet - 1, 0) else unmet end,
  dependants = case when role = 'call' then '{}' else dependants end,
  brood = case when brood is not null then (brood::jsonb || jsonb_strip_nulls(jsonb_build_object('resumes', attempts > 1, 'stopped', (
    select 'run' from millrace.runs where id = steps.run_id and stopping is not null and phase <> 'closing'))))::json end
  where run_id = any(array(select id from millrace.active)) and ended_at is null and (role = 'call' or live or brood is not null);

update millrace.runs set
  -- The previous release's scheduler must still find them, or it would record that there was nothing to stop.
  flow_name = flow_id,
  phase = case when is_script then 'main' else phase end,
  current_step_id = case when is_script then null else current_step_id end,
  alone_step_id = case when phase = 'opening' then alone_step_id end,
  calls = (select coalesce(json_agg(id order by not live, number), '[]') from millrace.steps
    where run_id = runs.id and role = 'call' and (ended_at is null or live)),
  live_steps = (select count(*) from millrace.steps where run_id = runs.id and live),
  queued_steps = (select count(*) from millrace.steps where run_id = runs.id and status in ('queued', 'unplaced')),
  lanes = (select coalesce(json_object_agg(lane, json_build_object('ready', ready, 'queued', queued)), '{}') from (
    select coalesce(selector::text, '') as lane, count(*) filter (where status = 'ready') as ready,
      count(*) filter (where status <> 'ready') as queued
    from millrace.steps where run_id = runs.id and status in ('ready', 'queued', 'unplaced') group by 1) counted),
  -- A run could be paused while it was stopping, and then never ended.
  status = case when status = 'paused' and stopping is not null then 'running' else status end
  from millrace.active where runs.id = active.id and runs.id = any(array(select id from millrace.active));

insert into millrace.permits
  select id, 'queue:' || queue, queue_limit, queued_at, admitted from millrace.runs
  where id = any(array(select id from millrace.active)) and queue is not null and (ended_at is null or admitted);

update millrace.messages set body = (body::jsonb - 'seat' || jsonb_build_object('workerNumber', body->'seat', 'resumes', coalesce((
    select attempts > 1 from millrace.steps where id = (select parent_step_id from millrace.runs where id = messages.run_id)), false)))::json
  where due_at < now() + interval '1 minute' and body->>'kind' = 'begin';

insert into millrace.messages (id, run_id, body, due_at)
  select md5(random()::text || id::text)::uuid, id, '{"kind": "resume"}', now() from millrace.runs
  where id = any(array(select id from millrace.active)) and status = 'running' and stopping is not null;

drop table millrace.active;

-- The previous release is fenced. It takes this error for an outage, so its APIs answer writes with 503.
create function millrace.refuse_old_release() returns trigger language plpgsql as $$
begin
  raise 'the database has been upgraded; replace this Millrace with the newer one' using errcode = tg_argv[0];
end $$;

create trigger fence_insert before insert on millrace.runs for each row
  when (new.flow_id is null) execute function millrace.refuse_old_release('cannot_connect_now');
create trigger fence_update before update of version on millrace.runs for each statement
  execute function millrace.refuse_old_release('cannot_connect_now');

-- Its workers learn at their next heartbeat that they are not live. They end their steps, and cannot join again.
alter table millrace.workers add schema_version integer;
update millrace.workers set status = 'fenced' where status = 'live';
create trigger fence_insert before insert on millrace.workers for each row
  when (new.schema_version is null) execute function millrace.refuse_old_release('feature_not_supported');

-- Its maintenance is never due again.
insert into millrace.chores select name, 'infinity' from unnest(array['watch', 'tickets', 'tidy', 'history']) as name
  on conflict (name) do update set due_at = excluded.due_at;

reset enable_seqscan;
`;

export const coreMigration: Migration = {
  name: "core",
  sql,
  oldestReader: 4,
  indexes: [
    { name: "messages_by_run", unique: false, on: "millrace.messages (run_id)" },
    { name: "attempts_one_running", unique: true, on: "millrace.attempts (step_id) where status = 'running'" },
  ],
};
