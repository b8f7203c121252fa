-- Plainer names. The views refer to tables by identity, so they need no change.
do $$
declare
  renamed record;
  part record;
begin
  for renamed in select * from (values
    ('want', 'fetch_request'), ('former', 'ended_relation'), ('entry', 'named_record'), ('circle', 'tracked_group'),
    ('set_aside', 'unapplied_event'), ('hydration', 'fetch_planner'), ('change_log_floor', 'change_log_pruned')
  ) names (old, new) loop
    -- Constraints, indexes and sequences begin with their table's name. An index is renamed with its constraint.
    for part in select conname as name from pg_constraint
      where conrelid = renamed.old::regclass and starts_with(conname, renamed.old)
    loop
      execute format('alter table %I rename constraint %I to %I',
        renamed.old, part.name, renamed.new || substr(part.name, length(renamed.old) + 1));
    end loop;
    for part in select relname as name from pg_class where starts_with(relname, renamed.old) and (
      oid in (select indexrelid from pg_index where indrelid = renamed.old::regclass)
      or relkind = 'S' and oid in (select objid from pg_depend where refobjid = renamed.old::regclass)
    ) loop
      execute format('alter table %I rename to %I', part.name, renamed.new || substr(part.name, length(renamed.old) + 1));
    end loop;
  end loop;
end $$;

alter table want rename to fetch_request;
alter table former rename to ended_relation;
alter table entry rename to named_record;
alter table circle rename to tracked_group;
alter table set_aside rename to unapplied_event;
alter table hydration rename to fetch_planner;
alter table change_log_floor rename to change_log_pruned;

alter table actor rename floor to ignore_through_rev;
alter table actor_count rename fame to follower_bucket;
alter table fetch_request rename wanted_at to requested_at;
alter index actor_by_fame rename to actor_by_follower_bucket;
alter index tracked_by_circle rename to tracked_by_group;

-- A function's body names its tables in text. `breaks_threadgate` does too, and a later migration replaces it.
create or replace function had_edge(author bigint, kind integer, subject bigint, key text, at bigint)
returns boolean language plpgsql stable as $$
begin
  return exists (
    select from edge e
    where pair_key(e.actor, e.collection, e.subject_actor, e.subject_key) = pair_key(author, kind, subject, key)
      and (e.subject_actor, e.collection, e.subject_key) is not distinct from (subject, kind, key)
      and least(e.created_at, e.indexed_at) <= at
  ) or exists (
    select from ended_relation f
    where (f.subject_actor, f.collection, f.subject_key, f.actor) = (subject, kind, key, author)
      and f.since <= at and at < f.until
  );
end $$;

create or replace function is_modlist(owner bigint, key text) returns boolean language plpgsql stable as $$
begin
  return coalesce(
    (select kind from named_record where (actor, collection, rkey) = (owner, 12, split_part(key, '/', 2))) = 'app.bsky.graph.defs#modlist'
    and (select active and not (labelled and is_taken_down(did, key)) from actor where id = owner),
    false);
end $$;

-- The kinds of source, and the formats of their entries, are listed in the code alone.
alter table source drop constraint source_kind_check;
alter table unapplied_event drop constraint unapplied_event_format_check;

-- When the entry became parked. Retries keep it, and a dead letter that is parked again gets a new one.
-- It means nothing while the entry is a dead letter.
alter table unapplied_event add column parked_at timestamptz not null default now();

-- The steps of a migration that are not finished yet.
create table migration_step (
  name text collate "C" primary key,
  position integer not null,
  cursor text,
  pages integer not null default 0,
  error text
);

-- Processes of the first release may still be running, and users' consumers may run it for longer. These views let
-- its API and its consumers go on reading. Its workers and hydrators can write no record: each write begins by
-- selecting actor.floor, and they retry that failure without limit. So that column must never get its name back.
create view entry as select * from named_record;
create view former as select * from ended_relation;
create view change_log_floor as select * from change_log_pruned;
