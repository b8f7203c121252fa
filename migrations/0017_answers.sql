-- Dead letters are removed when their account is deleted, and when they are old.
create index set_aside_dead_by_did on set_aside (did) where retry_at is null;
create index set_aside_dead_by_age on set_aside (created_at) where retry_at is null;
create index webhook_dead_letter_by_did on webhook_dead_letter (((target ->> 'did') collate "C"));
create index webhook_dead_letter_by_age on webhook_dead_letter (created_at);
