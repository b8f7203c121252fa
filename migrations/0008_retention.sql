-- How far each collection that has a maximum age has been pruned: a time of indexing, an actor and a key.
create table pruning (
  collection integer primary key,
  cursor json,
  -- When the cursor last started from the oldest, and whether it has since caught up.
  began_at timestamptz not null default now(),
  is_done boolean not null default false
);

-- Apart from record_by_time, or a list of likes would have to pass over every like that was ever undone.
create index tombstone_by_time on record (collection, indexed_at) where cid is null;
