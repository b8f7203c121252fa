-- Two new kinds of request. A 'list' is for a list and all its items. A 'recheck' is for a record whose stored version,
-- if there is one, may be out of date. Every stored row passes the wider check, so none is read for it.
alter table fetch_request drop constraint fetch_request_kind_check,
  add constraint fetch_request_kind_check check (kind in ('record', 'repo', 'status', 'capture', 'blob', 'list', 'recheck')) not valid,
  -- For a recheck: the rev of the commit that wrote the record and did not bring it.
  add rev text collate "C";

-- A sweep checks every known repo against its PDS, after events may have been lost.
create table sweep (
  only_row boolean primary key default true check (only_row),
  -- Set from when one is asked for until it begins.
  asked_reason text,
  asked_at timestamptz,
  -- The other columns are of the latest that has begun.
  number integer not null default 0,
  reason text,
  started_at timestamptz,
  finished_at timestamptz,
  -- It covers the actors up to last_actor. Those up to listed_through have been put in unswept.
  listed_through bigint not null default 0,
  last_actor bigint not null default 0,
  total bigint not null default 0,
  behind bigint not null default 0,
  changed bigint not null default 0
);
insert into sweep default values;

-- The repos that it has yet to check.
create table unswept (
  actor bigint primary key,
  host text collate "C" not null,
  -- Set once it has a request of the kind 'status'.
  is_asked boolean not null default false
);
create index unswept_by_host on unswept (host, is_asked);

-- Its progress at each host that has such repos.
create table sweep_host (
  host text collate "C" primary key,
  sweep integer not null,
  remaining integer not null,
  -- The host's listRepos is read first. What that does not settle is then asked about one repo at a time.
  is_listing boolean not null default true,
  cursor text,
  pages integer not null default 0,
  -- Repos that those pages have settled.
  found integer not null default 0,
  -- Turns in a row that have settled none.
  idle_turns integer not null default 0,
  due_at timestamptz not null default now()
);

-- A rev that a PDS has reported and the index does not have. It is a gap only if the sources do not bring it.
create table host_rev (
  actor bigint primary key,
  rev text collate "C" not null,
  is_of_sweep boolean not null,
  seen_at timestamptz not null default now()
);
create index host_rev_by_time on host_rev (seen_at);

create table repair_budget (
  only_row boolean primary key default true check (only_row),
  -- Untracked repos that have been repaired in the day that began then.
  began_at timestamptz not null default now(),
  spent integer not null default 0,
  -- Repos that wait because of a setting, and how many of those an operator has let through.
  held bigint not null default 0,
  held_by text,
  released bigint not null default 0
);
insert into repair_budget default values;

create or replace view repos as
select
  a.did,
  exists (select from tracked where actor = a.id) as tracked,
  case
    when w.state = 'waiting' then case when w.attempts > 0 then 'retrying' else 'queued' end
    when w.state in ('failed', 'missing') then 'failed'
    when exists (select from repo_gaps g where g.did = a.did)
      or exists (select from fetch_request r where (r.actor, r.kind) = (a.id, 'recheck') and r.state = 'waiting')
      then 'desynchronized'
    when w.state is null then 'live'
    when exists (select from sweep where asked_at is not null or a.id between listed_through + 1 and last_actor)
      or exists (select from unswept where actor = a.id)
      or exists (select from host_rev where actor = a.id)
      then 'unchecked'
    else 'synced'
  end as status,
  a.rev,
  w.error,
  case when w.state = 'waiting' then w.due_at end as next_retry
from actor a
left join fetch_request w on (w.actor, w.kind, w.path) = (a.id, 'repo', '')
where a.active is not null or w.id is not null;
