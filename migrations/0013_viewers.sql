-- The accounts that a personal AppView is for.
create table viewer (
  actor bigint primary key,
  -- The search for its earlier followers, which another AppView is asked about a page at a time. A null
  -- followers_due_at means that it is over.
  followers_cursor text,
  followers_due_at timestamptz default now(),
  -- Whether a follow could not be fetched in this pass, so that another is needed.
  followers_missed boolean not null default false
);
