export const accessMigration: string = /* sql */ `
create table millrace.tokens (
  hash text primary key,
  name text not null unique,
  role text not null,
  flows json,
  created_by text,
  created_at timestamptz not null default now(),
  expires_at timestamptz
);

create table millrace.logins (
  hash text primary key,
  actor text not null,
  token_hash text references millrace.tokens on delete cascade,
  proof text,
  expires_at timestamptz not null
);

create index logins_by_actor on millrace.logins (actor, expires_at);

-- No foreign key: the trail outlives the runs that it speaks of.
create table millrace.audit (
  id bigint generated always as identity primary key,
  at timestamptz not null default now(),
  actor text not null,
  address text,
  action text not null,
  flow text,
  run_id uuid,
  step text,
  details json not null,
  expires_at timestamptz not null
);

create index audit_by_run on millrace.audit (run_id, id) where run_id is not null;
create index audit_by_flow on millrace.audit (flow, id) where flow is not null;
create index audit_to_forget on millrace.audit (expires_at);
`;
