import { isDeepStrictEqual } from 'node:util'
import { install } from '../../apps/cli/bin/toolchain.js'
import { snapshotOf } from '../support/model.ts'
import { createDatabase } from '../support/postgres.ts'
import { ROOT, skyweir, startNode } from '../support/process.ts'
import { settingsFor } from '../support/servers.ts'
import { diskBytes, timeFromSocket, warm } from './measure.ts'

async function freshDatabase(servers, template = undefined) {
  const database = await createDatabase(servers.databaseUrl, template)
  if (template) await warm(database)
  // So that no run pays for writing out the one before it.
  await database.query('checkpoint')
  return database
}

/** One reader and one worker, with default settings but for `VERIFY`. */
export async function runSkyweir(bench, verify, template = undefined) {
  const { servers, network, sandbox, model } = bench
  await using database = await freshDatabase(servers, template)
  const { query } = database
  const env = {
    ...settingsFor(sandbox, servers, database),
    VERIFY: verify,
    NODE_OPTIONS: process.env.NODE_OPTIONS,
  }
  const lastSeq = network.log.lastSeq
  await using processes = new AsyncDisposableStack()
  const timing = await timeFromSocket(
    bench,
    async () => {
      const worker = processes.use(skyweir(['worker'], env))
      await worker.url()
      return { worker: worker.pid, reader: processes.use(skyweir(['reader'], env)).pid }
    },
    // The reference checks handles as it goes, so the clock runs until Skyweir has checked them too.
    async () => {
      const [{ done }] = await query(
        `select exists (select from source where committed = $1)
          and not exists (select from unapplied_event where retry_at is not null)
          and not exists (select from identity where due_at is not null) as done`,
        [lastSeq],
      )
      return done
    },
  )
  const bytes = await diskBytes(query, 'change_log')
  const changeLogBytes = (await diskBytes(query)) - bytes
  await query('analyze')
  const snapshot = await snapshotOf(query, template && Object.keys(model.actors))
  if (!isDeepStrictEqual(snapshot, model))
    throw new Error(`with VERIFY=${verify} the index differs from the model`)
  return {
    ...timing,
    url: database.url,
    bytes,
    changeLogBytes,
    wrongLikeCounts: wrongLikeCounts(model, (uri) => snapshot.posts[uri][0]),
  }
}

export async function runReference(bench) {
  const { servers, network, sandbox, model } = bench
  install(`${ROOT}test/conformance`)
  await using database = await freshDatabase(servers)
  const env = { ...sandbox.settings, DATABASE_URL: database.url, LAST_SEQ: network.log.lastSeq }
  await using processes = new AsyncDisposableStack()
  let indexer
  const timing = await timeFromSocket(
    bench,
    () => {
      indexer = processes.use(startNode([`${ROOT}test/conformance/reference-indexer.js`], env))
      return { indexer: indexer.pid }
    },
    () => indexer.stdout.includes('done'),
  )
  const likes = new Map(
    (await database.query('select uri, "likeCount" from post_agg')).map((row) => [row.uri, row.likeCount]),
  )
  return {
    ...timing,
    url: database.url,
    bytes: await diskBytes(database.query),
    wrongLikeCounts: wrongLikeCounts(model, (uri) => likes.get(uri) ?? 0),
  }
}

function wrongLikeCounts(model, countOf) {
  return Object.entries(model.posts).filter(([uri, [likes]]) => countOf(uri) !== likes).length
}
