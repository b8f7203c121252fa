-- Labelers that are followed. The name is that of its row in source: a DID, or the URL of its stream.
create table labeler (
  name text collate "C" primary key,
  -- As the operator gave it, with any password.
  address text not null,
  -- Its labels apply where a request names no labelers, and its takedowns on every way out.
  is_default boolean not null
);

-- Whom a labeler speaks for: its own DID, or for a URL the signer of each label that has come from there.
create table labeler_did (
  did text collate "C" not null,
  labeler text collate "C" not null references labeler on delete cascade,
  primary key (did, labeler)
);

-- LABELERS as it was last given, so that only a change to it overrides what the API has set since.
create table labeler_seed (only_row boolean primary key default true check (only_row), addresses text[] not null);
insert into labeler_seed (addresses) values ('{}');

create view followed as
select did, bool_or(is_default) as is_default from labeler_did join labeler on name = labeler group by did;

-- Every label and negation, once. Ids are drawn in commit order, and are the seqs of the merged stream.
create table label_event (
  id bigint generated always as identity primary key,
  created_at timestamptz not null,
  expires_at timestamptz,
  received_at timestamptz not null default now(),
  neg boolean not null,
  -- Of the bytes that were signed.
  digest bytea not null unique,
  src text collate "C" not null,
  uri text collate "C" not null,
  val text collate "C" not null,
  -- The signed fields and the signature, exactly.
  value json not null
);

-- The event that stands for each: the latest made, then a negation, then the greater digest.
create table label (
  event bigint not null,
  expires_at timestamptz,
  neg boolean not null,
  uri text collate "C" not null,
  src text collate "C" not null,
  val text collate "C" not null,
  primary key (uri, src, val)
);

create index label_taking_down on label (uri) where val in ('!takedown', '!suspend') and not neg;

create view label_in_force as
select event, uri, src, val, is_default
from label, lateral (select is_default from followed where did = src offset 0) labeler
where not neg and (expires_at is null or expires_at > now());

-- The operator's own: of an account by its DID, a record by its URI, or a blob as at://DID/blob/CID.
create table takedown (
  uri text collate "C" primary key,
  reason text,
  created_at timestamptz not null default now()
);

-- What is withheld on every way out. The labeler is null for the operator.
create view takedowns as
select uri, null as labeler from takedown
union all
select uri, src from label_in_force where val in ('!takedown', '!suspend') and is_default;

-- Whether an account is, or with a path one of its records or blobs. Only an actor that is labelled need be asked about.
create function is_taken_down(did text, path text) returns boolean language plpgsql stable as $$
begin
  return exists (select from takedowns where uri = any(array[did, 'at://' || did || '/' || path]));
end $$;

-- What a label is about: its record, and its account's profile.
create table capture (
  event bigint not null,
  actor bigint not null,
  is_subject boolean not null,
  path text collate "C" not null,
  -- The version that the label names, if it does, and the one that was copied.
  labelled_cid text,
  cid text,
  primary key (event, path)
);

create index capture_by_record on capture (actor, path, cid);

create table captured_record (
  actor bigint not null,
  -- When it was last seen to exist still.
  checked_at timestamptz not null default now(),
  -- Set once its author has deleted it and it has been kept even so.
  is_kept boolean not null default false,
  path text collate "C" not null,
  cid text not null,
  blobs text[] not null,
  -- Null once it has been dropped.
  value json,
  primary key (actor, path, cid)
);

create index captured_record_due on captured_record (checked_at) where value is not null;

-- The blobs of captured records. The MIME type and size are those that the record declares until it has been read.
create table blob (
  actor bigint not null,
  cid text collate "C" not null,
  state text not null default 'waiting'
    check (state in ('waiting', 'hashed', 'corrupt', 'oversize', 'mismatch', 'dropped')),
  mime_type text not null,
  size bigint,
  width integer,
  height integer,
  sha256 bytea,
  phash bit(64),
  error text,
  -- Where its bytes are, if they were stored.
  location text,
  primary key (actor, cid)
);

-- A hash's four quarters, each with its place. Two hashes that are near have a quarter that is four times nearer.
create function quarters(hash bit(64)) returns integer[] language sql immutable strict parallel safe
return array[
  substring(hash from 1 for 16)::integer, 65536 + substring(hash from 17 for 16)::integer,
  131072 + substring(hash from 33 for 16)::integer, 196608 + substring(hash from 49 for 16)::integer];

create index blob_by_quarter on blob using gin (quarters(phash)) with (fastupdate = off) where phash is not null;
create index blob_by_cid on blob (cid);
create index blob_dropped on blob (actor) where state = 'dropped';

create view label_history as
select id as seq, src, uri, value ->> 'cid' as cid, val, neg, created_at, expires_at, received_at from label_event;

create view labels as
select seq, l.src, l.uri, cid, l.val, created_at, expires_at, received_at
from label_in_force l join label_history on seq = event;

create view blobs as
select (select did from actor where id = b.actor), cid,
  case when state = 'waiting' and not exists (
    select from want w where (w.actor, w.kind, w.path, w.state) = (b.actor, 'blob', b.cid, 'waiting')
  ) then 'missing' else state end as state,
  mime_type, size, width, height, encode(sha256, 'hex') as sha256, lpad(to_hex(phash::bigint), 16, '0') as phash,
  error, location
from blob b where state <> 'dropped';
