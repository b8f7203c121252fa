-- The lexicons that the operator has registered. Bluesky's are built in, and are not here.
create table lexicon (
  nsid text collate "C" primary key,
  document json not null,
  -- The file or the repo that it came from.
  source text not null,
  registered_at timestamptz not null default now()
);

-- Raised by every change to that table. A write that relies on a lexicon checks it, under a shared lock.
create table registry (only_row boolean primary key default true check (only_row), version integer not null);
insert into registry (version) values (0);

-- A collection whose stored records are being validated, linked and indexed again, newest first.
create table reindex (
  nsid text collate "C" primary key,
  cursor json,
  done bigint not null default 0,
  total bigint
);

-- Fields that the operator wants indexed together. Workers keep an index on record for each row.
create table indexed_fields (nsid text collate "C" not null, fields text[] not null, primary key (nsid, fields));

-- What valid records point at, beyond what edge has of likes, reposts, follows and blocks, and post of replies.
-- For a web address subject_actor is 0, and subject_key is the address, or the hash of a long one.
create table link (
  actor bigint not null,
  subject_actor bigint not null,
  sort_at bigint not null,
  collection integer not null,
  rkey text collate "C" not null,
  path text collate "C" not null,
  subject_key text collate "C" not null
);

create index link_by_record on link (actor, collection, rkey);
create index link_by_subject on link (subject_actor, subject_key, collection, path, sort_at);

-- A collection across all repos.
create index record_by_time on record (collection, indexed_at) where cid is not null;
-- By the second, so that the many edges of each share one entry: a fifth of the size.
create index edge_by_time on edge (collection, (indexed_at / 1000)) where rev is not null;

-- A record's fields, for filters and their indexes. Each gives null for a value of another type, and never fails.

create function field_of(value json, path text[]) returns jsonb language sql immutable parallel safe
return nullif(case when strpos(value::text, '\u0000') > 0 then readable(value) #> path else (value #> path)::jsonb end, 'null');

create function as_text(value jsonb) returns text language plpgsql immutable strict parallel safe as $$
begin
  return case when jsonb_typeof(value) = 'string' then value #>> '{}' end;
end $$;

create function as_integer(value jsonb) returns bigint language plpgsql immutable strict parallel safe as $$
begin
  if jsonb_typeof(value) <> 'number' then return null; end if;
  return case when abs(value::numeric) < 1e18 then value::bigint end;
end $$;

create function as_boolean(value jsonb) returns boolean language plpgsql immutable strict parallel safe as $$
begin
  return case when jsonb_typeof(value) = 'boolean' then value::boolean end;
end $$;

-- Epoch milliseconds. One with no offset is in UTC, so the session's time zone does not come into it.
create function as_datetime(value jsonb) returns bigint language plpgsql immutable strict as $$
declare
  given text := case when jsonb_typeof(value) = 'string' then value #>> '{}' end;
begin
  if given is null or length(given) > 64 or given !~ '^\d{4}-\d\d-\d\d[Tt ]\d\d:\d\d' then return null; end if;
  if substr(given, 17) !~ '[Zz+-]' then given := given || 'Z'; end if;
  begin
    return floor(extract(epoch from given::timestamptz) * 1000);
  exception when data_exception then
    return null;
  end;
end $$;

-- The change log has lost the rows up to this id, and the changes up to this microsecond.
create table change_log_floor (
  only_row boolean primary key default true check (only_row),
  id bigint not null,
  time_us bigint not null
);
insert into change_log_floor (id, time_us) values (0, 0);

-- Where each consumer stands in each share of the accounts. A process holds an advisory lock on a row's id while it works on it.
create table consumer (
  id integer generated always as identity primary key,
  name text collate "C" not null,
  part smallint not null,
  collections text[] not null,
  -- Every change is acknowledged up to the end of this row of the log, and this many of the next.
  log_id bigint not null,
  log_offset integer not null default 0,
  -- The last stored record acknowledged, until all have been.
  snapshot json,
  served_at timestamptz not null default now(),
  unique (name, part)
);
