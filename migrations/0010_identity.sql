-- The last #identity event of an account, and the handle that it named, if any. A directory can be behind the
-- firehose, so the document is looked at again for some minutes after announced_at.
alter table identity add announced_at bigint, add announced_handle text;

-- The mirror of the PLC directory, which is empty unless PLC_MIRROR is set. It holds each DID whose document is of
-- the usual kind: one key, one handle and one PDS. The directory is asked for any other.
create table plc_document (
  -- The 15 bytes that the DID spells, and a zero.
  did uuid primary key,
  host integer not null,
  -- The signing key's multicodec prefix and its point.
  key bytea not null,
  -- With no dot in it, it is under bsky.social.
  handle text not null
);

create table plc_host (id integer generated always as identity primary key, origin text not null unique);

create table plc_mirror (
  only_row boolean primary key default true check (only_row),
  -- The directory whose export is followed. Another would number its operations differently.
  url text,
  -- The seq of the last operation that was read, and when the directory took it.
  cursor bigint not null default 0,
  reached_at timestamptz,
  operations bigint not null default 0,
  -- When it last asked for more and found the end, in epoch milliseconds.
  current_at bigint,
  -- When the next page may be asked for. A worker that takes the turn moves it on.
  due_at timestamptz not null default now(),
  error text
);
insert into plc_mirror default values;
