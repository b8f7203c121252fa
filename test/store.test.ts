import { executeAll, lock, migrate, openDatabase, routine } from '@skyweir/db'
import { createLog } from '@skyweir/runtime'
import { pruneChanges, readChanges } from '@skyweir/store'
import { sql } from 'kysely'
import { expect, inject, test } from 'vitest'
import { createDatabase } from './support/postgres.ts'
import { createRig } from './support/rig.ts'
import { until } from './support/until.ts'

test('processes that start together migrate once', async () => {
  await using database = await createDatabase(inject('servers').databaseUrl)
  await using db = openDatabase({ url: database.url, poolSize: 4, log: createLog('silent') })
  const applied = await Promise.all([1, 2, 3, 4].map(() => migrate(db)))
  expect(applied.filter((names) => names.length > 0)).toHaveLength(1)
  expect(await database.query('select * from posts')).toEqual([])
})

test('a newer schema, or an edited migration, is refused', async () => {
  const { db, query } = await createRig()
  await query(`insert into skyweir_migration (name, sha256) values ('9999_future.sql', '')`)
  await expect(migrate(db)).rejects.toThrow(/9999_future.sql, from a newer Skyweir/)
  await query(
    `delete from skyweir_migration where sha256 = ''; update skyweir_migration set sha256 = 'other'`,
  )
  await expect(migrate(db)).rejects.toThrow(/has changed since it was applied/)
})

test('a prepared statement has the same name in every pool, and no other statement has that name', async () => {
  const { database } = await createRig()
  const namesAfter = async (...texts) => {
    const options = {
      url: database.url,
      poolSize: 1,
      log: createLog('silent'),
      requests: { timeoutMs: 5000 },
    }
    await using db = openDatabase(options)
    for (const text of texts) await sql.raw(text).execute(db)
    const { rows } =
      await sql`select name from pg_prepared_statements where statement in ('select 1', 'select 2')
      order by statement`.execute(db)
    return rows.map(({ name }) => name)
  }
  const names = await namesAfter('select 1', 'select 2')
  expect(new Set(names).size).toBe(2)
  expect(await namesAfter('select 2', 'select 1')).toEqual(names)
})

test('the write pool prepares a routine statement, alone or pipelined, and sends its text unchanged', async () => {
  const { db } = await createRig()
  const { rows } = await db.transaction().execute(async (tx) => {
    await routine(sql`select 1`).execute(tx)
    await executeAll(tx, [routine(sql`select 2`), sql`select 3`, sql`/* routine */select 4`])
    return sql`select statement from pg_prepared_statements order by 1`.execute(tx)
  })
  expect(rows).toEqual([{ statement: 'select 1' }, { statement: 'select 2' }])
})

test('statements sent together do not wait for each other', async () => {
  const { db, database } = await createRig()
  const holder = await database.pool.connect()
  await holder.query('select pg_advisory_lock(1)')
  function* statements() {
    yield sql`select pg_advisory_xact_lock(1)`
    yield sql`insert into actor (did) values ('a')`
    // Only now can the first statement end.
    holder.release(true)
  }
  await executeAll(db, statements())
  expect(await database.query('select did from actor')).toEqual([{ did: 'a' }])
})

test('a transaction whose failed statement was ignored does not seem to commit', async () => {
  const { db } = await createRig()
  const ignoring = (tx) => sql`select 1 / 0`.execute(tx).catch(() => {})
  await expect(db.transaction().execute(ignoring)).rejects.toThrow(/aborted/)
})

test('of statements sent together, the first failure is the one thrown, and none takes effect', async () => {
  const { db, query } = await createRig()
  const insert = (did) => sql`insert into actor (did) values (${did})`
  for (let round = 0; round < 2; round++) {
    await expect(
      executeAll(db, [insert('a'), insert(null), lock('changeLog'), insert('b')]),
    ).rejects.toMatchObject({
      code: '23502',
    })
  }
  expect(await query('select did from actor')).toEqual([])
  await executeAll(db, [insert('a'), lock('changeLog'), insert('b')])
  expect(await query('select did from actor order by id')).toEqual([{ did: 'a' }, { did: 'b' }])
})

test('a row of the change log is never seen before an earlier one', async () => {
  const { db, query, network, indexer, database } = await createRig()
  const [slow, fast] = [1, 2].map(() => network.create(network.createAccount(), 'com.example.note', {}))
  // Holds the first transaction after it has drawn its id.
  await query(`create function hold() returns trigger language plpgsql as
    $$ begin if new.id = 1 then perform pg_advisory_xact_lock(1); end if; return null; end $$;
    create trigger hold after insert on change_log for each row execute function hold()`)
  const holder = await database.pool.connect()
  await holder.query('select pg_advisory_lock(1)')
  const waiting = (count) =>
    until(
      `${count} wait`,
      async () =>
        (
          await query(
            `select from pg_stat_activity where datname = current_database() and wait_event = 'advisory'`,
          )
        ).length === count,
    )
  const first = indexer().index([slow])
  await waiting(1)
  const second = indexer().index([fast])
  await waiting(2)
  expect(await readChanges(db, 0, 10)).toEqual([])
  holder.release(true)
  await Promise.all([first, second])
  expect((await readChanges(db, 0, 10)).map(({ changes }) => changes[0].cid)).toEqual([slow.cid, fast.cid])
})

test('the change log is pruned by age', async () => {
  const { db, query, network, indexer } = await createRig()
  const account = network.createAccount()
  const { index } = indexer()
  for (let i = 0; i < 3; i++) await index([network.create(account, 'com.example.note', {})])
  await query(`update change_log set logged_at = now() - (4 - id) * interval '50 minutes'`)
  await pruneChanges(db, 2)
  expect((await readChanges(db, 0, 10)).map(({ id }) => id)).toEqual([2, 3])
})
