-- The slow work that migrations 0009 to 0015 need, with the smallest tables first. Workers do it in the background
-- only while this is the last migration, so any other that is released with it must be numbered before it.

-- step: fetch_request_by_state_and_kind
-- Lets /status count one kind of waiting job without reading past millions of another. It is on an expression that
-- no other statement uses, so that it cannot change their plans.
create index concurrently fetch_request_by_state_and_kind on fetch_request ((state || ' ' || kind));

-- step: date_parked_entries
-- The new column parked_at began as the time of the upgrade. An entry that was parked before that takes its own.
with page as (
  select id from unapplied_event where id > coalesce($1::bigint, 0) order by id limit 1000
), dated as (
  update unapplied_event set parked_at = created_at
  where id = any(array(select id from page)) and retry_at is not null
    and parked_at <= (select applied_at from skyweir_migration where name = '0009_names.sql')
)
select max(id) from page;

-- step: unapplied_event_parked_by_age
create index concurrently unapplied_event_parked_by_age on unapplied_event (parked_at) where retry_at is not null;

-- step: unapplied_event_dead_by_did
-- This and the next three are for removing dead letters, when their account is deleted and when they are old.
create index concurrently unapplied_event_dead_by_did on unapplied_event (did) where retry_at is null;

-- step: unapplied_event_dead_by_age
create index concurrently unapplied_event_dead_by_age on unapplied_event (created_at) where retry_at is null;

-- step: webhook_dead_letter_by_did
create index concurrently webhook_dead_letter_by_did on webhook_dead_letter (((target ->> 'did') collate "C"));

-- step: webhook_dead_letter_by_age
create index concurrently webhook_dead_letter_by_age on webhook_dead_letter (created_at);

-- step: reindex_stored_records
-- Has workers go through the stored records, which may now be valid, or have more search terms. That leaves out likes,
-- reposts, follows, blocks, list items, list blocks and opt-outs, which have neither words nor links.
with page as (
  select id, nsid from collection where id > coalesce($1::integer, 0) order by id limit 100
), queued as (
  insert into reindex (nsid)
  select nsid from page
  where id not in (1, 2, 3, 4, 15, 16, 17)
    and (select min(indexed_at) from record where collection = page.id and cid is not null) is not null
  on conflict (nsid) do update set cursor = null, done = 0, total = null
)
select max(id) from page;

-- step: recount_inactive_accounts
-- Has workers take the accounts that were already inactive out of the counters. The trigger does it for any other.
with page as (
  select id, active from actor where id > coalesce($1::bigint, 0) order by id limit 10000
), queued as (
  insert into recount (actor) select id from page where not active
)
select max(id) from page;

-- step: actor_excluded
create index concurrently actor_excluded on actor (id) where excluded;

-- step: named_record_of_pack
-- The newest starter packs, which are suggested.
create index concurrently named_record_of_pack on named_record (sort_at) where collection = 14;

-- step: edge_by_recipient_key
-- edge_by_recipient and edge_by_via hold mostly likes. This index and the next hold the rest of their entries again,
-- so that a list of notifications that leaves likes out does not have to read past them.
create index concurrently edge_by_recipient_key
on edge (recipient_key(collection, actor, subject_actor), least(created_at, indexed_at))
where recipient_key(collection, actor, subject_actor) is not null;

-- step: edge_by_repost_via
create index concurrently edge_by_repost_via on edge (repost_via_key(collection, via), least(created_at, indexed_at))
where repost_via_key(collection, via) is not null;
