import { executeAll, Interner, keyedTransaction, unnest } from '@skyweir/db'
import type { Ingest } from '@skyweir/indexer'
import { parseRecordPath, tidToInteger } from '@skyweir/protocol'
import { appendChanges, KEY_COLUMNS, lockRepos, type RecordKey, Replacement, sameKey } from '@skyweir/store'
import { deletions, moveRecords } from '@skyweir/store/rows'
import { sql } from 'kysely'

interface Discarding {
  did: string
  /** The rev of the export that showed the records to be wrong. One that a later commit has replaced is left alone. */
  rev: string
  /** Set where the records no longer exist. Only then is the change log told. */
  isDeletion: boolean
}

/** Removes whatever is stored of a repo under these paths, and leaves no tombstones. */
export async function discard(
  { context: { db }, registry, writer }: Ingest,
  paths: string[],
  { did, rev, isDeletion }: Discarding,
): Promise<void> {
  const parsed = paths.flatMap((path) => parseRecordPath(path) ?? [])
  const actor = (await writer.actors.intern([did]))(did)
  const formerIds = await registry.claimBuiltInIds()
  const idOf = await new Interner(db, 'collection', 1).intern(parsed.map(({ collection }) => collection))
  const keys = parsed.map(({ collection: nsid, rkey }) => ({ actor, collection: idOf(nsid), nsid, rkey }))
  await keyedTransaction(db, async (tx) => {
    await lockRepos(tx, [actor])
    await moveRecords(tx, keys, formerIds)
    const { rows } = await sql<{ index: number }>`
      select index from ${unnest<RecordKey>(keys, KEY_COLUMNS)}
      left join record on ${sameKey('record')} left join edge on ${sameKey('edge')}
      where coalesce(record.rev, edge.rev, 0) <= ${tidToInteger(rev)}
    `.execute(tx)
    const doomed = rows.flatMap(({ index }) => keys[index - 1] ?? [])
    const replacement = new Replacement(tx, writer.declared)
    await replacement.remove(doomed)
    await executeAll(tx, [
      ...replacement.tally.statements(),
      ...appendChanges(isDeletion ? deletions(did, rev, doomed) : []),
    ])
  })
}
