-- What viewers tell the API in private. No view shows these tables, and an account's deletion empties its rows.

-- Of an account, or of a list.
create table mute (
  actor bigint not null,
  subject_actor bigint not null,
  created_at bigint not null,
  -- With neither, the mute is whole.
  only_reposts boolean not null,
  only_quotes boolean not null,
  subject_key text collate "C" not null,
  primary key (actor, subject_key, subject_actor)
);

create index mute_of_list on mute (actor) where subject_key <> '';

-- A mute that has ended is kept, since what it silenced stays silent.
create table thread_mute (
  actor bigint not null,
  root_actor bigint not null,
  since bigint not null,
  until bigint,
  root_key text collate "C" not null
);

create index thread_mute_by_root on thread_mute (actor, root_actor, root_key);
create unique index thread_mute_in_force on thread_mute (actor, root_actor, root_key) where until is null;

create table bookmark (
  actor bigint not null,
  subject_actor bigint not null,
  created_at bigint not null,
  subject_key text collate "C" not null,
  cid text not null,
  primary key (actor, subject_actor, subject_key)
);

create index bookmark_by_time on bookmark (actor, created_at);

create table draft (
  actor bigint not null,
  created_at bigint not null,
  updated_at bigint not null,
  id text collate "C" not null,
  value json not null,
  primary key (actor, id)
);

create table activity_subscription (
  actor bigint not null,
  subject_actor bigint not null,
  created_at bigint not null,
  post boolean not null,
  reply boolean not null,
  primary key (actor, subject_actor)
);

create table preference (
  actor bigint primary key,
  -- Up to when notifications have been seen.
  seen_at bigint,
  -- Whether they are only from those the account follows.
  priority boolean not null default false,
  notifications jsonb not null default '{}',
  app json not null default '[]'
);

-- The rules that few rows need: a query asks here only once a cheap test has passed. They are PL/pgSQL since it
-- keeps its plans from one query to the next, and costs nothing until it is called.

create function gate_rules(owner bigint, post_key text, gate_collection integer, at bigint)
returns jsonb language plpgsql stable as $$
begin
  return (
    select rules from gate where (actor, rkey, collection) = (owner, post_key, gate_collection) and since <= at
    order by rev desc limit 1
  );
end $$;

create function had_edge(author bigint, kind integer, subject bigint, key text, at bigint)
returns boolean language plpgsql stable as $$
begin
  return exists (
    select from edge e
    where pair_key(e.actor, e.collection, e.subject_actor, e.subject_key) = pair_key(author, kind, subject, key)
      and (e.subject_actor, e.collection, e.subject_key) is not distinct from (subject, kind, key)
      and least(e.created_at, e.indexed_at) <= at
  ) or exists (
    select from former f
    where (f.subject_actor, f.collection, f.subject_key, f.actor) = (subject, kind, key, author)
      and f.since <= at and at < f.until
  );
end $$;

create function breaks_threadgate(reply post) returns boolean language plpgsql stable as $$
declare
  rules jsonb;
begin
  if reply.root_actor is null or reply.root_actor = reply.actor then return false; end if;
  rules := gate_rules(reply.root_actor, reply.root_key, 19, reply.seen_at);
  if rules -> 'closed' is distinct from 'true' then return false; end if;
  if rules -> 'mentioned' = 'true' and (
    exists (select from mention m where (m.actor, m.rkey, m.subject_actor) = (reply.root_actor, reply.root_key, reply.actor))
    or exists (
      select from former f
      where (f.actor, f.collection, f.rkey, f.subject_actor) = (reply.root_actor, 5, reply.root_key, reply.actor) and reply.seen_at < f.until
    )
    -- Of a root that was never indexed there is no saying, and the reply has the benefit of the doubt.
    or not exists (select from record r where (r.actor, r.collection, r.rkey) = (reply.root_actor, 5, reply.root_key))
  ) then return false; end if;
  return not (
    (rules -> 'followers' = 'true' and had_edge(reply.actor, 3, reply.root_actor, '', reply.seen_at))
    or (rules -> 'following' = 'true' and had_edge(reply.root_actor, 3, reply.actor, '', reply.seen_at))
    or exists (
      select from jsonb_array_elements(rules -> 'lists') list
      where had_edge((select id from actor where did = list ->> 'did'), 15, reply.actor, list ->> 'key', reply.seen_at)
    )
  );
end $$;

create function breaks_postgate(quote post) returns boolean language plpgsql stable as $$
begin
  return coalesce(
    quote.quote_actor <> quote.actor and gate_rules(quote.quote_actor, quote.quote_key, 20, quote.seen_at) -> 'closed' = 'true',
    false);
end $$;

-- How many of a post's newest 1,000 replies its thread's gate refused.
create function refused_replies(parent post) returns integer language plpgsql stable as $$
begin
  if not exists (
    select from gate
    where (actor, rkey, collection) = (coalesce(parent.root_actor, parent.actor), coalesce(parent.root_key, parent.rkey), 19)
      and rules -> 'closed' = 'true'
  ) then return 0; end if;
  return (
    select count(*) from (
      select p as reply from post p where (p.parent_actor, p.parent_key) = (parent.actor, parent.rkey)
      order by p.sort_at desc limit 1000
    ) newest where breaks_threadgate(reply)
  );
end $$;

-- Whether a subject that is a record exists.
create function is_stored(owner bigint, key text) returns boolean language plpgsql stable as $$
declare
  kind integer := 5;
  name text := key;
begin
  if strpos(key, '/') > 0 then
    kind := (select id from collection where nsid = split_part(key, '/', 1));
    name := split_part(key, '/', 2);
  end if;
  return exists (select from record r where (r.actor, r.collection, r.rkey) = (owner, kind, name) and r.cid is not null)
    or exists (select from edge e where (e.actor, e.collection, e.rkey) = (owner, kind, name));
end $$;

-- A list blocks and mutes only while it exists, is a moderation list, belongs to an active account, and is not taken down.
create function is_modlist(owner bigint, key text) returns boolean language plpgsql stable as $$
begin
  return coalesce(
    (select kind from entry where (actor, collection, rkey) = (owner, 12, split_part(key, '/', 2))) = 'app.bsky.graph.defs#modlist'
    and (select active and not (labelled and is_taken_down(did, key)) from actor where id = owner),
    false);
end $$;

create function has_member(owner bigint, key text, member bigint) returns boolean language plpgsql stable as $$
begin
  return exists (
    select from edge e
    where pair_key(e.actor, e.collection, e.subject_actor, e.subject_key) = pair_key(owner, 15, member, key)
      and (e.subject_actor, e.collection, e.subject_key) is not distinct from (member, 15, key)
  );
end $$;

-- The URI of a list through which one account blocks another. With any_list, it need not be in force.
create function blocking_list(blocker bigint, subject bigint, any_list boolean) returns text language plpgsql stable as $$
begin
  return (
    select subject_uri((select did from actor where id = e.subject_actor), e.subject_key) from edge e
    where e.actor = blocker and e.collection = 16 and case
      when has_member(e.subject_actor, e.subject_key, subject) then any_list or is_modlist(e.subject_actor, e.subject_key) end
    limit 1
  );
end $$;

create function muting_list(muter bigint, subject bigint) returns text language plpgsql stable as $$
begin
  return (
    select subject_uri((select did from actor where id = m.subject_actor), m.subject_key) from mute m
    where m.actor = muter and m.subject_key <> '' and case
      when has_member(m.subject_actor, m.subject_key, subject) then is_modlist(m.subject_actor, m.subject_key) end
    limit 1
  );
end $$;

-- Whether an account had muted the thread of one of its own posts.
create function had_muted(muter bigint, key text, at bigint) returns boolean language plpgsql stable as $$
declare
  own post;
begin
  select * into own from post where (actor, rkey) = (muter, key);
  return exists (
    select from thread_mute m
    where (m.actor, m.root_actor, m.root_key) = (muter, coalesce(own.root_actor, muter), coalesce(own.root_key, key))
      and m.since <= at and (m.until is null or at < m.until)
  );
end $$;

-- Whether a reply notifies the author of the post at key, given the replies that lie between the two. A post
-- notifies an account once: for a mention, or else for a quote, or else for a reply.
create function reply_notifies(reply post, author bigint, key text, between_actors bigint[], between_keys text[])
returns boolean language plpgsql stable as $$
declare
  hidden jsonb;
begin
  if exists (select from mention m where (m.actor, m.rkey, m.subject_actor) = (reply.actor, reply.rkey, author))
    or (reply.quote_actor is not distinct from author and not breaks_postgate(reply))
    or breaks_threadgate(reply)
    or not exists (
      select from record r where (r.actor, r.collection, r.rkey) = (author, 5, key)
        and (r.cid is not null or r.indexed_at > reply.seen_at)
    )
  then return false; end if;
  if between_actors is null then return true; end if;
  hidden := gate_rules(reply.root_actor, reply.root_key, 19, reply.seen_at) -> 'hidden';
  return hidden is null or not exists (
    select from unnest(between_actors, between_keys) link(actor, rkey)
    where hidden ? subject_uri((select did from actor where id = link.actor), link.rkey)
  );
end $$;
