-- The next two functions are the keys of the indexes edge_by_recipient_key and edge_by_repost_via.

-- For a repost or a starter pack's new member: the account that it notifies, and the collection.
create function recipient_key(collection integer, actor bigint, subject_actor bigint)
returns bigint language sql immutable parallel safe
return case when (collection = 2 and actor <> subject_actor) or collection = 6 then subject_actor * 8 + collection end;

create function repost_via_key(collection integer, via bytea) returns integer language sql immutable parallel safe
return case when collection = 2 then via_key(collection, via) end;

-- When posts, or replies, were added to a subscription that began without them. Null means since created_at.
alter table activity_subscription add post_since bigint, add reply_since bigint;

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
