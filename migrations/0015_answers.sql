-- A datetime field as epoch milliseconds, or null. It reads exactly what `readDatetime` in packages/lexicons does.
-- as_datetime reads fewer forms, and stays as it is because indexes may hold its results.
create function as_instant(value jsonb) returns bigint language plpgsql immutable strict parallel safe as $$
declare
  given text := case when jsonb_typeof(value) = 'string' then value #>> '{}' end;
  rest text := upper(substr(given, 17));
  -- The offset, as +hhmm.
  zone text := rpad(replace(coalesce(substring(rest from '[+-].*'), '+'), ':', ''), 5, '0');
  month integer; day integer; hour integer; minute integer; second integer; at date;
begin
  if given is null or length(given) > 64 or given !~*
    '^[0-9]{4}-[0-9]{2}-[0-9]{2}([T ][0-9]{2}:[0-5][0-9](:([0-5][0-9]|60)([.,][0-9]+)?)?(Z|[+-]([01][0-9]|2[0-3])(:?[0-5][0-9])?)?)?$'
  then return null; end if;
  month := substr(given, 6, 2);
  day := substr(given, 9, 2);
  hour := '0' || substr(given, 12, 2);
  minute := '0' || substr(given, 15, 2);
  second := case when rest like ':%' then substr(rest, 2, 2) else '0' end;
  if month not between 1 and 12 or hour > 24 then return null; end if;
  -- Postgres has no year 0, and the calendar repeats every 400 years.
  at := make_date(left(given, 4)::integer + 400, month, 1) + (day - 1);
  if date_part('month', at) <> month then return null; end if;
  minute := minute - left(zone, 3)::integer * 60 - (left(zone, 1) || right(zone, 2))::integer;
  return ((((at - date '2370-01-01') * 24::bigint + hour) * 60 + minute) * 60 + second) * 1000
    + rpad(coalesce(substring(rest from '[.,]([0-9]+)'), ''), 3, '0')::integer;
end $$;

-- When things came, for the gates. A frame's time is unsigned, and any PDS can choose it, so it plays no part.
--
-- An arrival is three big-endian 64-bit numbers: the source's epoch (or 0), the millisecond at which the event reached
-- the stream, and its seq. It is a single zero byte for a record that was fetched. It is empty for a row from before
-- this migration, and where nothing asks. An empty one fits the padding of a like's row.
alter table post add arrival bytea not null default '';
alter table edge add arrival bytea not null default '';
-- Only for a tombstone, or another record that has no row in post or edge.
alter table record add arrival bytea not null default '';
alter table ended_relation add began bytea not null default '', add ended bytea not null default '';
-- One from each source that brought this version.
alter table gate add arrivals bytea[] not null default '{""}';

create function arrived_at(arrival bytea, otherwise bigint) returns bigint language sql immutable parallel safe
return case when length(arrival) = 24 then ('x' || encode(substr(arrival, 9, 8), 'hex'))::bit(64)::bigint else otherwise end;

create function same_source(one bytea, other bytea) returns boolean language sql immutable parallel safe
return length(one) = 24 and substr(one, 1, 8) = substr(other, 1, 8) and substr(one, 1, 8) <> '\x0000000000000000';

-- Of these, the first in each source.
create function first_arrivals(arrivals bytea[]) returns bytea[] language sql immutable parallel safe
return array(
  select distinct on (substr(one, 1, 8)) one from unnest(arrivals) one
  order by substr(one, 1, 8), case when same_source(one, one) then substr(one, 17) end, one
);

-- Whether an event came before a post, or with it. Each has an arrival, and a time for where that is not known.
-- It is PL/pgSQL so that it is not expanded into every small query that names it, which most often finds no row.
create function precedes(arrival bytea, at bigint, post_arrival bytea, post_at bigint)
returns boolean language plpgsql immutable parallel safe as $$
begin
  return case
    when same_source(arrival, post_arrival) then substr(arrival, 17) <= substr(post_arrival, 17)
    when length(arrival) = 24 and length(post_arrival) = 24 then substr(arrival, 9) <= substr(post_arrival, 9)
    -- The post was stored before any arrival was.
    when length(arrival) = 24 and post_arrival = '' then false
    else at <= arrived_at(post_arrival, post_at)
  end;
end $$;

-- The rules of a gate when a post came. Revs order its versions, so once one is known to have come after the post in
-- the post's own source, so did all the later ones, even one that a backfill stored first.
create function gate_rules_for(p post, owner bigint, post_key text, gate_collection integer)
returns jsonb language plpgsql stable as $$
declare
  version record;
  arrival bytea;
  in_force jsonb;
begin
  -- Most often there is no gate, or its last version came before the post.
  select rules, arrivals[1] into in_force, arrival from gate
  where (actor, rkey, collection) = (owner, post_key, gate_collection) order by rev desc limit 1;
  if not found or (same_source(arrival, p.arrival) and precedes(arrival, null, p.arrival, null)) then return in_force; end if;
  in_force := null;
  for version in
    select since, rules, arrivals from gate where (actor, rkey, collection) = (owner, post_key, gate_collection) order by rev
  loop
    foreach arrival in array version.arrivals loop
      if same_source(arrival, p.arrival) and not precedes(arrival, version.since, p.arrival, p.seen_at) then return in_force; end if;
    end loop;
    foreach arrival in array version.arrivals loop
      if precedes(arrival, version.since, p.arrival, p.seen_at) then in_force := version.rules; end if;
    end loop;
  end loop;
  return in_force;
end $$;

-- Whether a follow or a list item was there when a post came.
create function had_edge_for(p post, author bigint, kind integer, subject bigint, key text)
returns boolean language plpgsql stable as $$
begin
  return exists (
    select from edge e
    where pair_key(e.actor, e.collection, e.subject_actor, e.subject_key) = pair_key(author, kind, subject, key)
      and (e.subject_actor, e.collection, e.subject_key) is not distinct from (subject, kind, key)
      and precedes(e.arrival, least(e.created_at, e.indexed_at), p.arrival, p.seen_at)
  ) or exists (
    select from ended_relation f
    where (f.subject_actor, f.collection, f.subject_key, f.actor) = (subject, kind, key, author)
      and precedes(f.began, f.since, p.arrival, p.seen_at) and not precedes(f.ended, f.until, p.arrival, p.seen_at)
  );
end $$;

-- The next five are as they were in 0004 and 0012, but go by arrivals.

create or replace function breaks_threadgate(reply post) returns boolean language plpgsql stable as $$
declare
  rules jsonb;
begin
  if reply.root_actor is null or reply.root_actor = reply.actor then return false; end if;
  rules := gate_rules_for(reply, reply.root_actor, reply.root_key, 19);
  if rules -> 'closed' is distinct from 'true' then return false; end if;
  if rules -> 'mentioned' = 'true' and (
    exists (select from mention m where (m.actor, m.rkey, m.subject_actor) = (reply.root_actor, reply.root_key, reply.actor))
    or exists (
      select from ended_relation f
      where (f.actor, f.collection, f.rkey, f.subject_actor) = (reply.root_actor, 5, reply.root_key, reply.actor)
        and not precedes(f.ended, f.until, reply.arrival, reply.seen_at)
    )
    -- Of a root that was never indexed there is no saying, and the reply has the benefit of the doubt.
    or not exists (select from record r where (r.actor, r.collection, r.rkey) = (reply.root_actor, 5, reply.root_key))
  ) then return false; end if;
  return not (
    (rules -> 'followers' = 'true' and had_edge_for(reply, reply.actor, 3, reply.root_actor, ''))
    or (rules -> 'following' = 'true' and had_edge_for(reply, reply.root_actor, 3, reply.actor, ''))
    or exists (
      select from jsonb_array_elements(rules -> 'lists') list
      where had_edge_for(reply, (select id from actor where did = list ->> 'did'), 15, reply.actor, list ->> 'key')
    )
  );
end $$;

create or replace function breaks_postgate(quote post) returns boolean language plpgsql stable as $$
begin
  return coalesce(
    quote.quote_actor <> quote.actor and gate_rules_for(quote, quote.quote_actor, quote.quote_key, 20) -> 'closed' = 'true',
    false);
end $$;

create or replace function reply_notifies(reply post, author bigint, key text, between_actors bigint[], between_keys text[])
returns boolean language plpgsql stable as $$
declare
  hidden jsonb;
begin
  if exists (select from mention m where (m.actor, m.rkey, m.subject_actor) = (reply.actor, reply.rkey, author))
    or (reply.quote_actor is not distinct from author and not breaks_postgate(reply))
    or breaks_threadgate(reply)
    or not exists (
      select from record r where (r.actor, r.collection, r.rkey) = (author, 5, key)
        and (r.cid is not null or not precedes(r.arrival, r.indexed_at, reply.arrival, reply.seen_at))
    )
  then return false; end if;
  if between_actors is null then return true; end if;
  hidden := gate_rules_for(reply, reply.root_actor, reply.root_key, 19) -> 'hidden';
  return hidden is null or not exists (
    select from unnest(between_actors, between_keys) link(actor, rkey)
    where hidden ? subject_uri((select did from actor where id = link.actor), link.rkey)
  );
end $$;

-- The reason for which a post notifies an account whether or not it has subscribed, or null. A reply notifies the
-- nearest of the four posts above it that is the account's, even if one in between has since been deleted.
create function direct_reason(p post, recipient bigint) returns text language plpgsql stable as $$
declare
  above_actor bigint := p.parent_actor;
  above_key text := p.parent_key;
  between_actors bigint[];
  between_keys text[];
begin
  if exists (select from mention m where (m.actor, m.rkey, m.subject_actor) = (p.actor, p.rkey, recipient))
  then return 'mention'; end if;
  if p.quote_actor = recipient and not breaks_postgate(p) then return 'quote'; end if;
  for height in 1..4 loop
    exit when above_actor is null;
    if above_actor = recipient then
      return case when reply_notifies(p, recipient, above_key, between_actors, between_keys) then 'reply' end;
    end if;
    between_actors := between_actors || above_actor;
    between_keys := between_keys || above_key;
    select * into above_actor, above_key from (
      select parent_actor, parent_key from post where (actor, rkey) = (above_actor, above_key)
      union all
      select subject_actor, subject_key from ended_relation
      where (actor, collection, rkey) = (above_actor, 5, above_key) and length(subject_key) > 0
        and not precedes(ended, until, p.arrival, p.seen_at)
    ) parent limit 1;
  end loop;
  return null;
end $$;

-- Whether a post that a subscription covers is a notification. It is not if it is one already, for a reason among
-- those that the subscriber has listed, or if a gate refused it, or if the subscriber had muted its thread.
create function subscription_notifies(subscriber bigint, author bigint, key text, listed text[])
returns boolean language plpgsql stable as $$
declare
  p post;
begin
  select * into p from post where (actor, rkey) = (author, key);
  return not coalesce(direct_reason(p, subscriber) = any(listed), false)
    and not breaks_threadgate(p)
    and not exists (
      select from thread_mute m
      where (m.actor, m.root_actor, m.root_key) = (subscriber, p.root_actor, p.root_key)
        and m.since <= arrived_at(p.arrival, p.seen_at) and (m.until is null or arrived_at(p.arrival, p.seen_at) < m.until)
    );
end $$;

-- Counts leave out inactive accounts, as lists do. An account may have millions of likes or followers, so when its
-- status changes they are taken off the counters, or put back, a page at a time. These two tables keep track of that.

-- What a counter leaves out now: one account's edges to one subject, or with an rkey, its reply or quote. A row is
-- written only under the lock of its actor, in the transaction that moves the counter.
create table uncounted (
  actor bigint not null,
  subject_actor bigint not null,
  counter text collate "C" not null,
  subject_key text collate "C" not null,
  rkey text collate "C" not null,
  primary key (actor, subject_actor, subject_key, counter, rkey)
);

-- The accounts whose rows in uncounted may not match their status. Writers only add rows, so they never wait here.
create table recount (
  id bigint generated always as identity primary key,
  actor bigint not null,
  -- Null until the first page is done.
  cursor json
);

create index recount_by_actor on recount (actor);

create function ask_for_recount() returns trigger language plpgsql as $$
begin
  insert into recount (actor) values (new.id);
  return null;
end $$;

create trigger recount_on_status after update of active on actor for each row
when ((old.active is false) <> (new.active is false)) execute function ask_for_recount();

-- How many of a post's newest 1,000 replies are in its counter, and were refused by its thread's gate.
create or replace function refused_replies(parent post) returns integer language plpgsql stable as $$
begin
  if not exists (
    select from gate
    where (actor, rkey, collection) = (coalesce(parent.root_actor, parent.actor), coalesce(parent.root_key, parent.rkey), 19)
      and rules -> 'closed' = 'true'
  ) then return 0; end if;
  return (
    select count(*) from (
      select p as reply, p.actor, p.rkey from post p where (p.parent_actor, p.parent_key) = (parent.actor, parent.rkey)
      order by p.sort_at desc limit 1000
    ) newest where case when breaks_threadgate(reply) then (
      select true from uncounted u
      where (u.actor, u.subject_actor, u.subject_key, u.counter, u.rkey) = (newest.actor, parent.actor, parent.rkey, 'replies', newest.rkey)
    ) is null end
  );
end $$;

-- How many quotes in a post's counter are not listed: those that its author has detached, and those among its newest
-- 1,000 that its gate refused.
create function unlisted_quotes(quoted post) returns integer language plpgsql stable as $$
declare
  detached jsonb;
  closings bytea[];
  closed_since bigint;
begin
  select field_of(value, '{detachedEmbeddingUris}') into detached from record
  where (actor, collection, rkey) = (quoted.actor, 20, quoted.rkey) and invalid is null;
  -- When it was first closed, in each source.
  select nullif(first_arrivals(array_agg(arrival)), '{}'), min(since) into closings, closed_since from gate, unnest(arrivals) arrival
  where (actor, rkey, collection) = (quoted.actor, quoted.rkey, 20) and rules -> 'closed' = 'true';
  if closings is null and coalesce(detached, '[]') = '[]' then return 0; end if;
  return (
    select count(*) from (
      select named.* from jsonb_array_elements_text(detached) uri, lateral (
        select actor, rkey from post p
        where (p.actor, p.rkey) = ((select id from actor where did = split_part(uri, '/', 3)), split_part(uri, '/', 5))
          and (p.quote_actor, p.quote_key) is not distinct from (quoted.actor, quoted.rkey)
        offset 0
      ) named
      where uri = subject_uri(split_part(uri, '/', 3), named.rkey)
      union
      select actor, rkey from (
        select actor, rkey, arrival, seen_at from post
        where closings is not null and (quote_actor, quote_key) = (quoted.actor, quoted.rkey) order by sort_at desc limit 1000
      ) newest
      -- Most came before the gate was ever closed, which is far quicker to tell.
      where case when cardinality(closings) > 1 or precedes(closings[1], closed_since, newest.arrival, newest.seen_at)
        then (select breaks_postgate(p) from post p where (p.actor, p.rkey) = (newest.actor, newest.rkey)) end
    ) unlisted where (
      select true from uncounted u
      where (u.actor, u.subject_actor, u.subject_key, u.counter, u.rkey) = (unlisted.actor, quoted.actor, quoted.rkey, 'quotes', unlisted.rkey)
    ) is null
  );
end $$;
