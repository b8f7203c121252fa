// Migrations that run beside ingest. The ones here are made up, so that a test can hold each in the middle.
import { createReadStream, createWriteStream, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { backUp, restore } from '@skyweir/backup'
import { applyMigrations, migrate, openDatabase, readMigrations, readPendingSteps } from '@skyweir/db'
import { createLog } from '@skyweir/runtime'
import { expect, inject, onTestFinished, test } from 'vitest'
import { temporaryFolder } from '../support/folder.ts'
import { modelOf } from '../support/model.ts'
import { createDatabase } from '../support/postgres.ts'
import { startNode } from '../support/process.ts'
import { createRig } from '../support/rig.ts'
import { until } from '../support/until.ts'
import { keepDoing } from './keep-doing.ts'
import { historyOf } from './stock.ts'
import { released, today } from './versions.ts'

const ROWS = 50_000
/** The filler's accounts have ids that no real one reaches. `pass` waits at the middle one while the test holds lock 1. */
const FIRST = 1_000_000
const PASS = `create function pass(actor bigint) returns integer language plpgsql immutable as $$
  begin
    if actor = ${FIRST + ROWS / 2} then perform pg_advisory_xact_lock_shared(1); end if;
    return 1;
  end $$;`

function folderWith(files) {
  const folder = temporaryFolder()
  onTestFinished(() => folder[Symbol.dispose]())
  for (const [name, text] of Object.entries(files)) writeFileSync(join(folder.path, name), text)
  return folder.path
}

/** A reader and a worker that index steady traffic, into an `edge` that is already large. */
async function ingesting(files) {
  const history = historyOf('online').play(50)
  const rig = await createRig({}, history.network)
  const { query } = rig
  await query(
    `insert into edge select ${FIRST} + n, ${FIRST}, 1, 0, 0, 0, 3, 'filler', '', '', '' from generate_series(1, ${ROWS}) n`,
  )
  rig.reader()
  rig.worker()
  const traffic = keepDoing(() => history.play(1))
  const folder = folderWith(files)
  const holder = await rig.database.pool.connect()
  onTestFinished(() => holder.release(true))
  const waiting = () =>
    query(`select pid from pg_locks where locktype = 'advisory' and objid = 1 and classid = 0 and not granted
      and database = (select oid from pg_database where datname = current_database())`)
  return {
    rig,
    query,
    holder,
    start() {
      const started = startNode([join(import.meta.dirname, 'migrate-with.ts'), folder], {
        DATABASE_URL: rig.env.DATABASE_URL,
      })
      onTestFinished(() => started.kill('SIGKILL').then(() => {}))
      return started
    },
    /** Resolves to the backend's pid. */
    held: () => until('a step is held in the middle', async () => (await waiting())[0]?.pid),
    /** Events that are made from now on are committed. */
    async goesOn() {
      const seq = history.network.log.lastSeq + 20
      await until('ingest goes on', async () => (await rig.status()).sources[0]?.committed >= seq)
    },
    async expectExact() {
      await traffic.stop()
      await rig.settled()
      expect(await rig.snapshot()).toEqual(await modelOf(history.network.log.frames))
      expect(await rig.deadLetters()).toEqual([])
    },
  }
}

test('an index is built beside ingest, through a stop, a crash and a kill', async () => {
  const { rig, query, holder, start, held, goesOn, expectExact } = await ingesting({
    '9000_index.sql': `${PASS}
-- step: edge_by_test
create index concurrently edge_by_test on edge (subject_actor, pass(actor));`,
  })
  const index = async () =>
    (
      await query(
        `select indexrelid as id, indisvalid from pg_index where indexrelid = to_regclass('edge_by_test')`,
      )
    )[0]
  await holder.query('select pg_advisory_lock(1)')

  const stopped = start()
  await held()
  await goesOn()
  expect((await rig.status()).migrating).toEqual([
    { name: 'edge_by_test', pages: 0, error: null, phase: 'building index: scanning table' },
  ])
  await stopped.kill('SIGTERM')
  expect(await index()).toMatchObject({ indisvalid: false })

  // The build dies with its process.
  const crashed = start()
  const pid = await held()
  await crashed.kill('SIGKILL')
  await query('select pg_terminate_backend($1, 10000)', [pid])
  expect(await index()).toMatchObject({ indisvalid: false })

  // Postgres does not notice that this one's process is dead, and goes on. The next two must not undo its work.
  const killed = start()
  await held()
  await killed.kill('SIGKILL')
  const { id } = await index()
  const last = [start(), start()]
  await until('both have started', () => last.every(({ stdout }) => stdout.includes('migrated')))
  await goesOn()
  await holder.query('select pg_advisory_unlock(1)')
  expect(await Promise.all(last.map(({ exited }) => exited))).toEqual([0, 0])
  expect(await index()).toEqual({ id, indisvalid: true })
  expect(await rig.status()).not.toHaveProperty('migrating')
  await expectExact()
})

test('a table is rewritten beside ingest, each row once, through a kill', async () => {
  const { rig, query, holder, start, held, goesOn, expectExact } = await ingesting({
    '9000_rewrite.sql': `${PASS}
alter table edge add rewrites integer not null default 0;
-- step: rewrite_edges
with page as (
  select distinct actor from edge where actor > coalesce($1::bigint, 0) order by actor limit 1000
), rewritten as (
  update edge set rewrites = rewrites + pass(actor) where actor = any(array(select actor from page))
)
select max(actor) from page;`,
    '9001_after.sql': `do $$ begin
  assert not exists (select from edge where rkey = 'filler' and rewrites = 0), 'the rewrite is unfinished';
end $$;
-- step: forget_pass
drop function if exists pass;`,
  })
  const rewrites = () =>
    query(`select rewrites, count(*) from edge where rkey = 'filler' group by 1 order by 1`)
  await holder.query('select pg_advisory_lock(1)')

  const killed = start()
  await held()
  await goesOn()
  await held()
  await killed.kill('SIGKILL')
  // A migration follows the step, so the process had to wait for it.
  expect(killed.stdout).toBe('')
  expect(await rewrites()).toMatchObject([{ rewrites: 0 }, { rewrites: 1 }])
  expect((await rig.status()).migrating).toMatchObject([{ name: 'rewrite_edges', pages: ROWS / 2000 }])

  await holder.query('select pg_advisory_unlock(1)')
  expect(await Promise.all([1, 2, 3].map(() => start().exited))).toEqual([0, 0, 0])
  expect(await rewrites()).toEqual([{ rewrites: 1, count: ROWS }])
  expect(await query(`select to_regproc('pass') as found`)).toEqual([{ found: null }])
  await expectExact()
})

test('a migration that cannot get its lock lets ingest pass, and names whom it waits for', async () => {
  const { holder, start, goesOn, expectExact } = await ingesting({
    '9000_column.sql': 'alter table edge add note text;',
  })
  await holder.query(`set application_name = 'a long report'; begin; select from edge limit 1`)
  const waiting = start()
  await until('it has given way', () => waiting.stderr.includes('(a long report)'))
  await goesOn()
  expect(waiting.stdout).toBe('')
  await holder.query('commit')
  expect(await waiting.exited).toBe(0)
  await expectExact()
})

test("a statement of Skyweir's own that would deadlock with a migration is cancelled", async () => {
  const { db, database, query } = await createRig()
  const folder = folderWith({
    '9000.sql': 'alter table actor add note text; alter table post add note text;',
  })
  const migrations = new Map([
    ...(await readMigrations()),
    ...(await readMigrations(pathToFileURL(`${folder}/`))),
  ])
  const reader = await database.pool.connect()
  onTestFinished(() => reader.release(true))
  await reader.query(`set application_name = 'skyweir'; begin; select from post`)
  const migrating = migrate(db, { migrations })
  const waits = `select from pg_locks where relation = 'post'::regclass and not granted
    and database = (select oid from pg_database where datname = current_database())`
  await until('the migration waits for post', async () => (await query(waits)).length > 0)
  await expect(reader.query('select from actor')).rejects.toThrow('due to user request')
  expect(await migrating).toEqual(['9000.sql'])
})

test('a step whose index has another name, or is not built concurrently, is refused', async () => {
  for (const statement of ['create index a on edge (rkey)', 'create index concurrently b on edge (rkey)']) {
    const folder = folderWith({ '9000.sql': `-- step: a\n${statement}` })
    await expect(readMigrations(pathToFileURL(`${folder}/`))).rejects.toThrow('create index concurrently a')
  }
})

/** An empty database, with the migrations that the release has. */
async function releasedDatabase() {
  const database = await createDatabase(inject('servers').databaseUrl)
  const db = openDatabase({ url: database.url, poolSize: 2, log: createLog('silent') })
  onTestFinished(() => Promise.all([db.destroy(), database[Symbol.asyncDispose]()]).then(() => {}))
  const old = await readMigrations(pathToFileURL(join(released.root, 'migrations/')))
  await db.transaction().execute((tx) => applyMigrations(tx, [...old.keys()]))
  return { ...database, db, old }
}

test("the released migrations are as they were, and the later ones' quick parts read none of their tables", async () => {
  const { pool, old } = await releasedDatabase()
  const all = [...(await readMigrations())]
  expect(all.slice(0, old.size)).toEqual([...old])
  const later = all.slice(old.size)
  // Every start would have to wait for the steps of any but the last.
  expect(later.slice(0, -1).filter(([, { steps }]) => steps.length > 0)).toEqual([])

  // Building an index, checking a constraint and rewriting a table each count as a scan.
  const client = await pool.connect()
  const scans = async (tables) =>
    (
      await client.query(
        'select relid, seq_scan + coalesce(idx_scan, 0) as scans from pg_stat_xact_user_tables order by 1',
      )
    ).rows.slice(0, tables)
  try {
    await client.query('begin')
    const before = await scans(Infinity)
    expect(before.length).toBeGreaterThan(40)
    for (const [name, { quickPart }] of later) {
      await client.query(quickPart)
      expect(await scans(before.length), name).toEqual(before)
    }
  } finally {
    client.release(true)
  }
})

test('a step that fails is shown, a backup keeps the steps that are left, and `skyweir migrate` finishes them', async () => {
  const { url, query, db } = await releasedDatabase()
  await query(`insert into actor (did, active) select 'did:example:' || n, n % 100 > 0 from generate_series(1, 25000) n;
    insert into set_aside (digest, format, payload, entry_id, reason, detail, attempts, created_at, retry_at)
    values ('', 'frame', '', '1-0', 'no-key', '', 1, now() - interval '1 hour', now())`)
  await migrate(db)
  await query('alter table recount add constraint too_large check (actor < 15000)')
  const folder = folderWith({})
  const { redisUrl } = inject('servers')
  // Nothing listens there. Doctor would otherwise ask the real directory.
  const hosts = { PLC_URL: 'http://127.0.0.1:1', HANDLE_RESOLVER_URL: 'http://127.0.0.1:1' }
  const run = (...args) =>
    today.run(args, { ...hosts, DATABASE_URL: url, REDIS_URL: redisUrl, REDIS_STREAM_KEY: folder }, folder)

  expect(await run('migrate')).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/recount_inactive_accounts failed.*too_large/),
  })
  expect((await readPendingSteps(db))[0]).toMatchObject({ name: 'recount_inactive_accounts', pages: 1 })
  for (const { stdout } of await Promise.all([run('doctor'), run('status')]))
    expect(stdout).toMatch(/steps left; next is recount_inactive_accounts \(failed: .*too_large/)

  await query('alter table recount drop constraint too_large')
  await using copy = await createDatabase(inject('servers').databaseUrl)
  const options = { signal: new AbortController().signal, onTable() {}, replace: false }
  await backUp(createWriteStream(join(folder, 'backup')), { ...options, url })
  await restore(createReadStream(join(folder, 'backup')), { ...options, url: copy.url })
  expect(await run('migrate')).toMatchObject({ code: 0, stdout: 'The database is up to date.\n' })

  // Both now have what a new database has.
  const fresh = await createRig()
  const indexes = `select pg_get_indexdef(indexrelid), indisvalid from pg_index join pg_class on pg_class.oid = indrelid
    where relnamespace = 'public'::regnamespace order by 1`
  for (const migrated of [query, copy.query]) {
    expect(await migrated(indexes)).toEqual(await fresh.query(indexes))
    expect(await migrated('select count(*), count(distinct actor) as actors from recount')).toEqual([
      { count: 250, actors: 250 },
    ])
    expect(await migrated('select parked_at = created_at as "isDated" from unapplied_event')).toEqual([
      { isDated: true },
    ])
    expect(await migrated('select from migration_step')).toEqual([])
  }
})
