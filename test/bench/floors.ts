// What an event would cost if nothing but the unavoidable were done: its signature, its hashes, and a COPY of its rows.
import { hash } from 'node:crypto'
import { chmodSync } from 'node:fs'
import { createVerifier, decodeFrame, readCar, verifyCommit } from '@skyweir/protocol'
import { temporaryFolder } from '../support/folder.ts'
import { connect } from '../support/postgres.ts'
import { cpuSeconds } from './measure.ts'

const TABLES = ['edge', 'record', 'post', 'link', 'named_record', 'mention', 'ended_relation', 'record_count']

function secondsFor(items, visit) {
  const before = process.threadCpuUsage()
  for (const item of items) visit(item)
  const { user, system } = process.threadCpuUsage(before)
  return (user + system) / 1e6
}

/** In seconds of CPU. The rows are those of a database that the same frames have filled, and get all their indexes. */
export async function runFloors({ network, pids }, url) {
  const verifiers = new Map(
    [...network.accounts].map(([did, { repo }]) => [did, createVerifier(repo.key.multikey)]),
  )
  const messages = network.log.frames.map(({ frame }) => decodeFrame(frame))
  const seals = messages.map((message) => ({
    ...verifyCommit(message).signedBytes,
    verify: verifiers.get(message.did),
  }))
  const signatures = secondsFor(seals, ({ verify, message, signature }) => {
    if (!verify(message, signature)) throw new Error('a signature does not match')
  })
  const blocks = messages.flatMap((message) => [...readCar(message.blocks).blocks.values()])
  const hashes = secondsFor(blocks, (block) => hash('sha256', block, 'binary'))

  using folder = temporaryFolder()
  chmodSync(folder.path, 0o777)
  await using database = connect(url)
  for (const table of TABLES) {
    await database.query(`copy ${table} to '${folder.path}/${table}' (format binary)`)
    await database.query(`create table copy_of_${table} (like ${table} including all)`)
  }
  const before = cpuSeconds(pids.postgres, true)
  for (const table of TABLES)
    await database.query(`copy copy_of_${table} from '${folder.path}/${table}' (format binary)`)
  const copy = cpuSeconds(pids.postgres, true) - before
  for (const table of TABLES) await database.query(`drop table copy_of_${table}`)
  return { signatures, hashes, COPY: copy }
}
