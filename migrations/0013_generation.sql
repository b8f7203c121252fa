-- A generation is the time for which one run of one Postgres server has held this database. From inside, a restart
-- looks the same as a restore or a failover that lost commits, so each of them begins a new generation.
create table generation (
  only_row boolean primary key default true check (only_row),
  -- Null until the database is first used.
  id uuid,
  -- The server and the files that it began on. See `generation.ts`.
  server text not null default '',
  -- Every id of the change log and every seq of a label that was ever handed out before it is below this.
  first_id bigint not null default 0
);

insert into generation default values;

-- Returns the generation's id, and begins a new one if the server has changed. `clock` is the caller's time.
create function open_generation(this_server text, clock timestamptz) returns uuid language plpgsql as $$
declare
  was generation;
  next_id bigint;
begin
  select * into was from generation;
  if was.server = this_server then return was.id; end if;
  -- The change log's lock.
  perform pg_advisory_xact_lock(x'736b7977'::integer, 3);
  select * into was from generation;
  if was.server = this_server then return was.id; end if;

  -- Readers may hold cursors from commits that are lost. So numbering goes on from a number that grows with the time,
  -- by 100,000 a second, which is faster than ids are ever drawn.
  if was.id is not null or pg_sequence_last_value('change_log_id_seq') is not null then
    clock := greatest(clock, clock_timestamp());
    next_id := greatest(
      ((extract(epoch from clock) - 1700000000) * 100000)::bigint, nextval('change_log_id_seq'), nextval('label_event_id_seq')
    );
    perform setval('change_log_id_seq', next_id), setval('label_event_id_seq', next_id);
    -- A row with no changes, so that later rows' times are after `clock` too. The bytes are `[]` in zstd.
    insert into change_log (logged_at, count, changes) values (
      greatest(clock, (select logged_at + count * interval '1 microsecond' from change_log order by id desc limit 1)),
      0, '\x28b52ffd20021100005b5d'
    );
  end if;
  update generation set id = gen_random_uuid(), server = this_server, first_id = coalesce(next_id, 0) returning * into was;
  return was.id;
end $$;
