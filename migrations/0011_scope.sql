-- Set for an account that the filter excludes. Nothing of it is stored or fetched, though others may still point at it.
alter table actor add excluded boolean not null default false;
create index actor_excluded on actor (id) where excluded;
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
