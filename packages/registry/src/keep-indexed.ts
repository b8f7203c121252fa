import { type Log, repeat } from '@skyweir/runtime'
import type { Database, Writer } from '@skyweir/store'
import { reconcileIndexes } from './field-indexes.ts'
import type { LexiconRegistry } from './registry.ts'

const POLL_MS = 1000

export interface KeepIndexedOptions {
  db: Database
  registry: LexiconRegistry
  writer: Writer
  log: Log
  signal: AbortSignal
}

/** What every worker does to bring stored records into line with the registry. Any number may run at once. */
export async function keepIndexed({ db, registry, writer, log, signal }: KeepIndexedOptions): Promise<void> {
  await Promise.all([
    repeat({ doing: 'applying a lexicon to stored records', log, signal }, async () =>
      (await writer.reindex()) ? 0 : POLL_MS,
    ),
    repeat({ doing: 'indexing declared fields', log, signal }, async () => {
      const index = await reconcileIndexes(db, registry, signal)
      if (index) log.info({ index }, 'built or dropped an index of declared fields')
      return index ? 0 : POLL_MS
    }),
  ])
}
