import type { Migration } from "./list.ts";

const sql = /* sql */ `
alter table millrace.installation add hash_key text not null default '';
update millrace.installation set hash_key = encode(sha256((random()::text || clock_timestamp() || random())::bytea), 'hex');
alter table millrace.workers add given_name text, add disk text;
alter table millrace.pins add worker_name text, add disk text, add moved_from text;
alter table millrace.runs add no_cache boolean not null default false;
alter table millrace.attempts add cached_from uuid;

create table millrace.run_roots (path text primary key, seen_at timestamptz not null);

create table millrace.folders (
  run_id uuid not null references millrace.runs on delete cascade,
  area text not null check (area in ('work', 'artifacts')),
  version integer not null,
  base integer not null,
  state text not null check (state in ('stored', 'local', 'dropped')),
  paths integer not null,
  disk text,
  worker_name text,
  reason text,
  primary key (run_id, area)
);

create index folders_with_copies on millrace.folders (run_id) where area = 'work' and state = 'stored' and paths > 0;

create table millrace.checkpoints (
  id uuid primary key,
  run_id uuid not null references millrace.runs on delete cascade,
  area text not null,
  version integer not null,
  writer uuid,
  bytes integer not null,
  changes json not null
);

create index checkpoints_by_folder on millrace.checkpoints (run_id, area, version);

create table millrace.chunks (
  hash text primary key,
  name text not null unique,
  bytes integer not null,
  is_damaged boolean not null default false
);

create table millrace.chunk_data (
  name text primary key references millrace.chunks (name) on delete cascade,
  data bytea not null
);

-- The bytes are compressed already.
alter table millrace.chunk_data alter data set storage external;

-- An entry outlives its run, so run_id is no foreign key.
create table millrace.cache_entries (
  id uuid primary key,
  flow_id text not null,
  step_key text not null,
  key text not null,
  run_id uuid not null,
  facts json not null,
  result json not null,
  bytes integer not null,
  chunk_bytes bigint not null,
  created_at timestamptz not null,
  used_at timestamptz not null,
  expires_at timestamptz not null
);

create index cache_entries_by_key on millrace.cache_entries (flow_id, step_key, key);
create index cache_entries_by_use on millrace.cache_entries (flow_id, step_key, used_at);

-- The first foreign key is what keeps a chunk that is in use from being collected.
create table millrace.chunk_uses (
  hash text not null references millrace.chunks,
  checkpoint_id uuid references millrace.checkpoints on delete cascade,
  attempt_id uuid,
  cache_id uuid references millrace.cache_entries on delete cascade
);

create index chunk_uses_by_chunk on millrace.chunk_uses (hash);
create index chunk_uses_by_checkpoint on millrace.chunk_uses (checkpoint_id) where checkpoint_id is not null;
create index chunk_uses_by_cache on millrace.chunk_uses (cache_id) where cache_id is not null;
create index chunk_uses_by_attempt on millrace.chunk_uses (attempt_id) where attempt_id is not null;

create table millrace.removed_chunks (
  name text primary key,
  due_at timestamptz not null,
  is_repeat boolean not null
);

create index removed_chunks_by_time on millrace.removed_chunks (due_at);

create table millrace.stored_bytes (bytes bigint not null);

create function millrace.count_stored_bytes() returns trigger language plpgsql as $$
begin
  insert into millrace.stored_bytes values (case when tg_op = 'INSERT' then new.bytes else -old.bytes end);
  return null;
end $$;

create trigger count_bytes after insert or delete on millrace.chunks
  for each row execute function millrace.count_stored_bytes();
create trigger count_bytes after insert or delete on millrace.checkpoints
  for each row execute function millrace.count_stored_bytes();
create trigger count_bytes after insert or delete on millrace.cache_entries
  for each row execute function millrace.count_stored_bytes();

create function millrace.folder_changed() returns integer language plpgsql as $$
begin
  raise 'another worker has changed the folder' using errcode = 'MR001';
end $$;
`;

export const filesMigration: Migration = { name: "files", sql };
