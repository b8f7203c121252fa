-- When the entry became parked. Retries keep it, and a dead letter that is parked again gets a new one.
-- It means nothing while the entry is a dead letter.
alter table set_aside add column parked_at timestamptz not null default now();

update set_aside set parked_at = created_at where retry_at is not null;

create index set_aside_parked_by_age on set_aside (parked_at) where retry_at is not null;
