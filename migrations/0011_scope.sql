-- Set for an account that the filter excludes. Nothing of it is stored or fetched, though others may still point at it.
alter table actor add excluded boolean not null default false;
-- Whether there is any, which each batch needs to know.
alter table filter add excludes_accounts boolean not null default false;

-- Each #sync that Jetstream v2 has sent lately. The creates after it, up to its rev, are the repo's past sent again.
create table resync (
  did text collate "C" not null,
  epoch bigint not null,
  seq bigint not null,
  rev bigint not null,
  noted_at timestamptz not null default now(),
  primary key (did, epoch, seq)
);

-- The accounts that a personal AppView is for. Each has a row in tracked_group too, which tracks it and those it follows.
create table viewer (
  actor bigint primary key,
  -- The search for its earlier followers, which another AppView is asked about a page at a time. A null
  -- followers_due_at means that it is over.
  followers_cursor text,
  followers_due_at timestamptz default now(),
  -- Whether a follow could not be fetched in this pass, so that another is needed.
  followers_missed boolean not null default false,
  -- How far its set-up had come when a hydrator last counted, which /status reads. Null until one has.
  progress jsonb,
  progress_due_at timestamptz not null default now()
);

-- The names in VIEWERS when it was last given, so that only a changed one overrides what the API has set since.
create table viewer_seed (
  name text collate "C" primary key,
  -- Null until the name has been resolved.
  actor bigint,
  -- When to try to resolve it. Null once it is resolved, or has been removed through the API.
  due_at timestamptz default now(),
  attempts integer not null default 0,
  error text,
  -- It has left the setting, and stays only until the handles that came in its place have been tried.
  is_dropped boolean not null default false
);
