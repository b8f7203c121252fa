-- Readable views, with DIDs, URIs and timestamps. All but actors and repo_gaps leave out inactive accounts.

create function from_ms(ms bigint) returns timestamptz language sql stable parallel safe
return to_timestamp(ms / 1000) + ms % 1000 * interval '1 millisecond';

-- U+0000 becomes U+FFFD, since Postgres can hold it in neither jsonb nor text.
create function readable(value json) returns jsonb language sql immutable parallel safe
return replace(replace(value::text, '\\', '\u005c'), '\u0000', '\ufffd')::jsonb;

create function subject_uri(did text, key text) returns text language sql immutable parallel safe
return 'at://' || did || case when strpos(key, '/') > 0 then '/' else '/app.bsky.feed.post/' end || key;

create function cid_of_hash(hash bytea) returns text language sql immutable strict parallel safe
return (
  select 'b' || string_agg(
    substr('abcdefghijklmnopqrstuvwxyz234567', substring(bits from i * 5 + 1 for 5)::bit(5)::integer + 1, 1),
    '' order by i)
  from cast('x01711220' || encode(hash, 'hex') as bit(290)) bits, generate_series(0, 57) i
);

create function cbor_text(value text) returns bytea language sql stable strict parallel safe
return case
  when octet_length(value) < 24 then set_byte('\x00', 0, 96 + octet_length(value))
  when octet_length(value) < 256 then set_byte('\x7800', 1, octet_length(value))
  else '\x79' || substr(int4send(octet_length(value)), 3)
end || convert_to(value, 'UTF8');

create function cbor_strong_ref(ref jsonb) returns bytea language sql stable strict parallel safe
return '\xa2' || cbor_text('cid') || cbor_text(ref ->> 'cid') || cbor_text('uri') || cbor_text(ref ->> 'uri');

-- The record that an edge stands for, and below, its CID.
create function edge_value(e edge, nsid text, subject_did text) returns jsonb language sql stable parallel safe
return jsonb_strip_nulls(jsonb_build_object(
  '$type', nsid,
  'subject', case when e.subject_key = '' then to_jsonb(subject_did) else jsonb_build_object(
    'uri', subject_uri(subject_did, e.subject_key), 'cid', cid_of_hash(e.subject_hash)) end,
  'via', case when e.via <> '' then jsonb_build_object(
    'uri', convert_from(substr(e.via, 33), 'UTF8'), 'cid', cid_of_hash(substr(e.via, 1, 32))) end,
  'createdAt', to_char(from_ms(e.created_at) at time zone 'UTC', 'YYYY-MM-DD"T"HH24:MI:SS.MS"Z"')
));

create function edge_cid(value jsonb) returns text language sql stable parallel safe
return cid_of_hash(sha256(
  coalesce('\xa4' || cbor_text('via') || cbor_strong_ref(value -> 'via'), '\xa3')
  || cbor_text('$type') || cbor_text(value ->> '$type')
  || cbor_text('subject') || coalesce(cbor_strong_ref(value -> 'subject'), cbor_text(value ->> 'subject'))
  || cbor_text('createdAt') || cbor_text(value ->> 'createdAt')
));

-- When an account has several edges to one subject, the one with the lowest rkey stands for them all.
create view first_edge as
select e.*, least(e.created_at, e.indexed_at) as sort_at
from edge e
where not exists (
  select from edge earlier
  where pair_key(earlier.actor, earlier.collection, earlier.subject_actor, earlier.subject_key)
      = pair_key(e.actor, e.collection, e.subject_actor, e.subject_key)
    and (earlier.subject_actor, earlier.collection, earlier.subject_key)
      is not distinct from (e.subject_actor, e.collection, e.subject_key)
    and earlier.rkey < e.rkey
);

create view named_edge as
select
  e.collection,
  'at://' || a.did || '/' || c.nsid || '/' || e.rkey as uri,
  a.did,
  e.rkey,
  s.did as subject_did,
  e.subject_key as subject_rkey,
  case when e.subject_key <> '' then subject_uri(s.did, e.subject_key) end as subject_uri,
  from_ms(e.created_at) as created_at,
  from_ms(e.indexed_at) as indexed_at,
  from_ms(e.sort_at) as sort_at
from first_edge e
join actor a on a.id = e.actor and a.active
join actor s on s.id = e.subject_actor
join collection c on c.id = e.collection;

create view likes as
select uri, did, rkey, subject_uri, subject_did, subject_rkey, created_at, indexed_at
from named_edge where collection = 1;

create view reposts as
select uri, did, rkey, subject_uri, subject_did, subject_rkey, created_at, indexed_at
from named_edge where collection = 2;

create view follows as
select uri, did, rkey, subject_did, created_at, indexed_at from named_edge where collection = 3;

create view blocks as
select uri, did, rkey, subject_did, created_at, indexed_at from named_edge where collection = 4;

create view actors as
select
  a.did, i.handle, a.active, a.status, a.rev,
  coalesce(n.followers, 0) as followers_count,
  coalesce(n.follows, 0) as follows_count,
  coalesce(n.posts, 0) as posts_count
from actor a
left join identity i on i.actor = a.id
left join actor_count n on n.actor = a.id
where a.active is not null;

create view profiles as
select
  'at://' || a.did || '/app.bsky.actor.profile/self' as uri,
  a.did, i.handle, r.cid,
  readable(r.value) ->> 'displayName' as display_name,
  readable(r.value) ->> 'description' as description,
  from_ms(r.indexed_at) as indexed_at
from record r
join actor a on a.id = r.actor and a.active
left join identity i on i.actor = a.id
where r.collection = 6 and r.rkey = 'self' and r.cid is not null and r.invalid is null;

create view posts as
select
  subject_uri(a.did, p.rkey) as uri,
  a.did, p.rkey, r.cid,
  readable(r.value) ->> 'text' as text,
  subject_uri(parent.did, p.parent_key) as parent_uri,
  subject_uri(root.did, p.root_key) as root_uri,
  subject_uri(quoted.did, p.quote_key) as quote_uri,
  coalesce(n.likes, 0) as like_count,
  coalesce(n.reposts, 0) as repost_count,
  coalesce(n.replies, 0) as reply_count,
  coalesce(n.quotes, 0) as quote_count,
  from_ms(p.sort_at) as sort_at,
  from_ms(r.indexed_at) as indexed_at
from post p
join actor a on a.id = p.actor and a.active
join record r on (r.actor, r.collection, r.rkey) = (p.actor, 5, p.rkey)
left join actor parent on parent.id = p.parent_actor
left join actor root on root.id = p.root_actor
left join actor quoted on quoted.id = p.quote_actor
left join record_count n on (n.actor, n.key) = (p.actor, p.rkey);

create view records as
select
  'at://' || a.did || '/' || c.nsid || '/' || r.rkey as uri,
  a.did, c.nsid as collection, r.rkey, r.cid, readable(r.value) as value, r.invalid,
  from_ms(r.indexed_at) as indexed_at
from record r
join actor a on a.id = r.actor and a.active
join collection c on c.id = r.collection
where r.cid is not null
union all
select
  'at://' || a.did || '/' || c.nsid || '/' || e.rkey,
  a.did, c.nsid, e.rkey, edge_cid(edge_value(e, c.nsid, s.did)), edge_value(e, c.nsid, s.did), null,
  from_ms(e.indexed_at)
from edge e
join actor a on a.id = e.actor and a.active
join actor s on s.id = e.subject_actor
join collection c on c.id = e.collection
where e.rev is not null;

-- Derived from the records, so there is nothing to duplicate or to leave behind.
create view notifications as
select
  subject_did as did,
  case collection when 1 then 'like' when 2 then 'repost' else 'follow' end as reason,
  did as author_did, uri, subject_uri, sort_at
from named_edge
where collection in (1, 2, 3) and did <> subject_did
union all
select s.did, 'reply', a.did, subject_uri(a.did, p.rkey), subject_uri(s.did, p.parent_key), from_ms(p.sort_at)
from post p
join actor a on a.id = p.actor and a.active
join actor s on s.id = p.parent_actor and s.id <> a.id
union all
select s.did, 'quote', a.did, subject_uri(a.did, p.rkey), subject_uri(s.did, p.quote_key), from_ms(p.sort_at)
from post p
join actor a on a.id = p.actor and a.active
join actor s on s.id = p.quote_actor and s.id <> a.id;

-- Workers run out of order, so a gap is real only once the checkpoint has passed it and nothing is parked.
create view repo_gaps as
select a.did, a.rev, s.url as source, a.gap_seq as before_seq
from actor a
left join source s on s.epoch = a.gap_epoch
where a.gap_seq is not null
  and (s.epoch is null or s.committed >= a.gap_seq)
  and not exists (select from set_aside p where p.did = a.did and p.retry_at is not null);
