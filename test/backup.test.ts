import {
  createReadStream,
  createWriteStream,
  readdirSync,
  readFileSync,
  statSync,
  writeFileSync,
} from 'node:fs'
import { join } from 'node:path'
import { Readable } from 'node:stream'
import { zstdCompressSync, zstdDecompressSync } from 'node:zlib'
import { backUp, restore } from '@skyweir/backup'
import { applyMigrations, openDatabase, pendingMigrations } from '@skyweir/db'
import { createLog } from '@skyweir/runtime'
import { expect, inject, onTestFinished, test } from 'vitest'
import { temporaryFolder } from './support/folder.ts'
import { History } from './support/history.ts'
import { createDatabase } from './support/postgres.ts'
import { ROOT, runSkyweir } from './support/process.ts'
import { createRig } from './support/rig.ts'

const options = ({ url }, replace = false) => ({
  url,
  replace,
  signal: new AbortController().signal,
  onTable() {},
})

async function emptyDatabase() {
  const database = await createDatabase(inject('servers').databaseUrl)
  onTestFinished(() => database[Symbol.asyncDispose]())
  return database
}

/** Every row and index of every table, whoever made it. */
async function everything({ query }) {
  const tables = await query(
    `select tablename as name from pg_tables where schemaname = 'public' and tablename not in ('generation', 'skyweir_migration')`,
  )
  const all = {
    indexes: await query(`select indexdef from pg_indexes where schemaname = 'public' order by 1`),
  }
  for (const { name } of tables) all[name] = await query(`select t::text from ${name} t order by 1`)
  return all
}

test('a backup holds every table exactly, and a file that is not whole changes nothing', async () => {
  using folder = temporaryFolder()
  const file = join(folder.path, 'backup')
  const rig = await createRig({}, new History('backup', 6).play(200).network)
  const roles = [rig.reader(), rig.worker()]
  // What COPY has to escape, its own end, and a row that is longer than a chunk.
  for (const text of ['a\0b\\c\t"\r\n\\.\n', '\\.', '🪶'.repeat(100_000)])
    rig.network.create(rig.network.createAccount(), 'com.example.note', { text })
  await rig.settled()
  await Promise.all(roles.map((role) => role.stop()))
  await rig.query(`insert into webhook (id, spec, cursor) values ('hook', '{}', 1);
    insert into webhook_dead_letter (webhook, time_us, event, error) values ('hook', 1, '{}', 'refused')`)
  const before = await everything(rig)
  await rig.query('create table operators_own (id integer)')
  await backUp(createWriteStream(file), options(rig.database))

  const target = await emptyDatabase()
  const packed = readFileSync(file)
  const text = zstdDecompressSync(packed).toString()
  const edited = (from, to) => zstdCompressSync(text.replace(from, to))
  const flipped = Buffer.from(packed)
  flipped[flipped.length >> 1] ^= 1
  for (const [bytes, problem] of [
    [Buffer.alloc(0), /not made by/],
    [Buffer.from('-- PostgreSQL database dump\n'), /not made by/],
    [packed.subarray(0, packed.length - 200), /cut short/],
    [flipped, /damaged|cut short/],
    [edited('"skyweirBackup":1', '"skyweirBackup":2'), /newer Skyweir/],
    [edited('0001_index', '9999_later'), /9999_later.*newer/],
    [edited('{"table":"actor"', '{"table":"pg_authid"'), /"pg_authid" is out of place/],
    [edited(/\n\d+\tdid:.*/, ''), /checksum does not match/],
  ])
    expect(await restore(Readable.from([bytes]), options(target)).then(JSON.stringify, String)).toMatch(
      problem,
    )
  expect(await everything(target)).toEqual({ indexes: [] })

  await restore(createReadStream(file, { highWaterMark: 999 }), options(target))
  expect(await everything(target)).toEqual(before)
  const [{ isNew }] = await target.query(`insert into actor (did) values ('did:example:new')
    returning id > (select max(id) from actor) as "isNew"`)
  expect(isNew).toBe(true)

  await expect(restore(createReadStream(file), options(target))).rejects.toThrow(
    /already holds an index.*--replace/,
  )
  await target.query('create view operators_own as select * from posts')
  await restore(createReadStream(file), options(target, true))
  expect(await everything(target)).toEqual(before)
  expect(await target.query('select from operators_own')).not.toEqual([])
  await expect(restore(createReadStream(file), options(rig.database, true))).rejects.toThrow(
    /Stop every role/,
  )
})

test('a database of format 1 is backed up as it is, and upgraded as it is restored', async () => {
  using folder = temporaryFolder()
  const [old, target] = [await emptyDatabase(), await emptyDatabase()]
  await using db = openDatabase({ url: old.url, poolSize: 1, log: createLog('silent') })
  await db
    .transaction()
    .execute((tx) => applyMigrations(tx, readdirSync(`${ROOT}migrations`).sort().slice(0, 8)))
  await old.query(`insert into actor (did, active) values ('did:example:a', true)`)
  const run = (args, { url }) => runSkyweir(args, { DATABASE_URL: url }, folder.path)

  writeFileSync(join(folder.path, 'notes.txt'), 'mine')
  expect(await run(['backup', 'notes.txt'], old)).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/not a backup/),
  })
  expect(await run(['backup', 'old.zst'], old)).toMatchObject({ code: 0 })
  expect(statSync(join(folder.path, 'old.zst')).mode & 0o777).toBe(0o600)
  expect((await pendingMigrations(db)).size).toBeGreaterThan(0)

  expect(await run(['restore', 'gone.zst'], target)).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/^skyweir: gone.zst: .*no such file/),
  })
  expect(await run(['restore', 'old.zst'], target)).toMatchObject({ code: 0 })
  expect(await target.query('select did from actors')).toEqual([{ did: 'did:example:a' }])
  expect(await target.query('select from skyweir_migration')).toHaveLength(
    readdirSync(`${ROOT}migrations`).length,
  )
  expect(readdirSync(folder.path).sort()).toEqual(['notes.txt', 'old.zst'])
})

test('a restore starts a sweep where Tap is a source', async () => {
  using folder = temporaryFolder()
  const file = join(folder.path, 'backup')
  const [rig, target] = [await createRig(), await emptyDatabase()]
  await rig.query(`insert into source (url, kind, epoch) values ('ws://127.0.0.1:1/channel', 'tap', 1)`)
  await backUp(createWriteStream(file), options(rig.database))
  await restore(createReadStream(file), options(target))
  expect(await target.query('select asked_reason from sweep')).toEqual([
    { asked_reason: expect.stringMatching(/Tap/) },
  ])
})
