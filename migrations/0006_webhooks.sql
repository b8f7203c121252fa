create table webhook (
  id text collate "C" primary key,
  -- Its URL, filters and batch size, and its secrets, which are needed as they are to send with.
  spec json not null,
  paused boolean not null default false,
  -- The time_us of the last change that has been dealt with.
  cursor bigint not null,
  -- Raised when the spec or the cursor is changed from outside, which ends the current sender's turn.
  version integer not null default 0,
  -- One worker at a time sends.
  owner uuid,
  leased_until timestamptz not null default '-infinity',
  -- Attempts that have failed since the last that did not.
  failures integer not null default 0,
  error text,
  -- The last time that changes left the log before they had been sent.
  missed json,
  created_at timestamptz not null default now()
);

create table webhook_dead_letter (
  webhook text collate "C" not null references webhook on delete cascade,
  time_us bigint not null,
  event json not null,
  -- The account or record that it would give away, in case that is taken down before it is sent again.
  target json,
  error text not null,
  -- Set once the operator has asked for it to be sent again.
  is_due boolean not null default false,
  created_at timestamptz not null default now(),
  primary key (webhook, time_us)
);

create index webhook_dead_letter_due on webhook_dead_letter (webhook, time_us) where is_due;
