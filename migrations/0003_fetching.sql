-- What is to be fetched. The queue in Redis is only ever a few of these rows, and is refilled from them.
create table want (
  id bigint generated always as identity primary key,
  actor bigint not null,
  -- One record (at path), the whole repo, the PDS's word on the account's status, a labelled record, or its blob.
  kind text not null check (kind in ('record', 'repo', 'status', 'capture', 'blob')),
  path text collate "C" not null default '',
  -- Only a repo is kept once it is done.
  state text not null default 'waiting' check (state in ('waiting', 'done', 'missing', 'failed')),
  -- Lowest first.
  priority smallint not null,
  depth smallint not null default 0,
  -- The PDS's origin, or '' until the DID has been resolved.
  host text collate "C" not null,
  -- While waiting, when to try. Afterwards, until when not to try again unasked.
  due_at timestamptz not null default now(),
  -- Raised by each new request, so that a job that was already running does not close it.
  version integer not null default 0,
  attempts integer not null default 0,
  -- Repairs of this repo in quick succession.
  streak integer not null default 0,
  error text,
  wanted_at timestamptz not null default now(),
  unique (actor, kind, path)
);

create index want_waiting on want (host, kind, priority, due_at) where state = 'waiting';
create index want_failed on want (id) where state = 'failed';
create index want_ended on want (due_at) where state <> 'waiting' and kind <> 'repo';

-- How far the change log has been searched for what is missing.
create table hydration (only_row boolean primary key default true check (only_row), cursor bigint not null);
insert into hydration (cursor) values (0);

create table filter (
  only_row boolean primary key default true check (only_row),
  mode text not null default 'full' check (mode in ('full', 'filter')),
  signals text[] not null default '{}',
  collections text[] not null default '{}',
  excludes text[] not null default '{}',
  -- The settings last applied, so that only a changed one overrides what the API has set since.
  seed jsonb not null default '{}'
);
insert into filter default values;

-- An account is tracked while it has a reason: 'request', 'signal', 'crawler', or a circle's URI.
create table tracked (actor bigint not null, reason text collate "C" not null, primary key (actor, reason));
create index tracked_by_circle on tracked (reason) where reason like 'at://%';

-- A list, or an account's follows, whose members are tracked. Its records are the owner's, in collection.
create table circle (uri text collate "C" primary key, owner bigint not null, collection text not null);

-- Listings that the crawler is paging through.
create table crawl (
  origin text not null,
  method text not null,
  collection text not null default '',
  -- True for the relay, whose address came from the operator.
  trusted boolean not null,
  cursor text,
  due_at timestamptz not null default now(),
  failures integer not null default 0,
  primary key (origin, method, collection)
);
create index crawl_due on crawl (due_at);

create view repos as
select
  a.did,
  exists (select from tracked where actor = a.id) as tracked,
  case
    when w.state = 'waiting' then case when w.attempts > 0 then 'retrying' else 'queued' end
    when w.state in ('failed', 'missing') then 'failed'
    when exists (select from repo_gaps g where g.did = a.did) then 'desynchronized'
    when w.state = 'done' then 'synced'
    else 'live'
  end as status,
  a.rev,
  w.error,
  case when w.state = 'waiting' then w.due_at end as next_retry
from actor a
left join want w on (w.actor, w.kind, w.path) = (a.id, 'repo', '')
where a.active is not null or w.id is not null;
