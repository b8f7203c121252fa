-- The next two functions are the keys of the indexes edge_by_recipient_key and edge_by_repost_via.

-- For a repost or a starter pack's new member: the account that it notifies, and the collection.
create function recipient_key(collection integer, actor bigint, subject_actor bigint)
returns bigint language sql immutable parallel safe
return case when (collection = 2 and actor <> subject_actor) or collection = 6 then subject_actor * 8 + collection end;

create function repost_via_key(collection integer, via bytea) returns integer language sql immutable parallel safe
return case when collection = 2 then via_key(collection, via) end;

-- When posts, or replies, were added to a subscription that began without them. Null means since created_at.
alter table activity_subscription add post_since bigint, add reply_since bigint;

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
      where (actor, collection, rkey) = (above_actor, 5, above_key) and length(subject_key) > 0 and p.seen_at < until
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
        and m.since <= p.seen_at and (m.until is null or p.seen_at < m.until)
    );
end $$;

-- 'followers', 'mutuals' or 'none'. The record is read as text, since json's operators fail if any field has U+0000.
create function allowed_subscribers(author bigint) returns text language plpgsql stable as $$
begin
  return coalesce((
    select substring(value::text from '"allowSubscriptions": ?"(mutuals|none)"') from record
    where (actor, collection, rkey) = (author, 9, 'self') and invalid is null
  ), 'followers');
end $$;

-- Set for a labeler that is followed only because a viewer's calls accept it. What it labels is not copied.
alter table labeler add is_for_viewers boolean not null default false;

-- The labelers that the operator has removed. A viewer's calls do not bring them back.
create table removed_labeler (name text collate "C" primary key);
