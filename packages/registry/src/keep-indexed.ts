import type { Database } from '@skyweir/db'
import { type Log, persist, repeat } from '@skyweir/runtime'
import type { Writer } from '@skyweir/store'
import { reconcileIndexes } from './field-indexes.ts'
import type { LexiconRegistry } from './registry.ts'
import { reindexPage } from './reindex.ts'

const POLL_MS = 1000
const REPORT_MS = 60_000
const LARGE_JOB = 100_000

export interface KeepIndexedOptions {
  db: Database
  registry: LexiconRegistry
  writer: Writer
  log: Log
  signal: AbortSignal
}

/** What every worker does to bring stored records into line with the registry. Any number may run at once. */
export async function keepIndexed({ db, registry, writer, log, signal }: KeepIndexedOptions): Promise<void> {
  let reportAt = performance.now() + REPORT_MS
  // A write does this too, but a promotion must not wait for one.
  await persist({ doing: 'giving built-in collections their ids', log, signal }, async () => {
    await registry.claimBuiltInIds()
  })
  await Promise.all([
    repeat({ doing: 'applying a lexicon to stored records', log, signal }, async () => {
      const startedAt = performance.now()
      const progress = await reindexPage(db, registry, writer.actors, ({ message, stack }) =>
        log.error({ error: message, stack }, 'a stored record could not be indexed again because of a bug'),
      )
      if (!progress) return POLL_MS
      if (startedAt >= reportAt) {
        log.info(progress, 'indexing stored records again')
        reportAt = startedAt + REPORT_MS
      }
      // A large job, such as every post after an upgrade, rests as long as it worked, which leaves half the time to
      // ingest.
      return progress.total > LARGE_JOB ? performance.now() - startedAt : 0
    }),
    repeat({ doing: 'indexing declared fields', log, signal }, async () => {
      const index = await reconcileIndexes(db, registry, signal)
      if (index) log.info({ index }, 'built or dropped an index of declared fields')
      return index ? 0 : POLL_MS
    }),
  ])
}
