import { isDeepStrictEqual } from 'node:util'
import { collectionId, type Database, executeAll, type Interner, keyedTransaction, unnest } from '@skyweir/db'
import type { RecordValue } from '@skyweir/protocol'
import {
  type CommitEvent,
  type Declarations,
  draft,
  KEY_COLUMNS,
  lockRepos,
  mentionedDids,
  type Row,
  sameKey,
  toRow,
} from '@skyweir/store'
import { insertNamedAndLinks } from '@skyweir/store/rows'
import { sql } from 'kysely'
import { reproject } from './reproject.ts'
import { isCurrent } from './tables.ts'

const PAGE = 1000
const PAGE_BYTES = 20_000_000

export interface Progress {
  nsid: string
  done: number
  total: number
}

type Cursor = [indexedAt: number, actor: number, rkey: string]

interface Job {
  nsid: string
  cursor: Cursor | null
  done: number
  total: number | null
}

interface Stored {
  did: string
  actor: number
  rkey: string
  cid: string
  value: RecordValue
  indexedAt: number
}

/**
 * Projects one page of a collection's records again. As in a write, that is done before any lock is taken. A
 * record that has changed by then is left alone, since its writer had the new lexicon.
 */
export async function reindexPage(
  db: Database,
  declarations: Declarations,
  actors: Interner,
): Promise<Progress | undefined> {
  await declarations.refresh()
  // At random, so that several workers spread over the jobs, and a large one holds up no other.
  const [job] = (await sql<Job>`select * from reindex order by random() limit 1`.execute(db)).rows
  if (!job) return undefined
  const { nsid } = job
  const collection = (await collectionId(db, nsid)) ?? 0
  const total = job.total ?? (await countRecords(db, collection))
  const page = await keyedTransaction(db, (tx) => readPage(tx, collection, job.cursor))
  const { version } = declarations
  const drafts = page.map(({ did, rkey, cid, value, indexedAt }) => {
    const commit: CommitEvent = {
      kind: 'commit',
      did,
      rev: '',
      link: null,
      writes: [],
      position: { epoch: null, seq: 0, time: indexedAt },
    }
    return draft(
      commit,
      { action: 'update', collection: nsid, rkey, content: { cid, value, cidIsHash: false } },
      declarations.get(nsid),
    )
  })
  const actorId = await actors.intern([...page.map(({ did }) => did), ...mentionedDids(drafts)])
  const rows = drafts.map((draft) => toRow(draft, actorId, () => collection))
  const last = page.at(-1)

  const done = await keyedTransaction(db, async (tx) => {
    if (!(await isCurrent(tx, version))) return job.done
    const [locked] = (await sql<Job>`select * from reindex where nsid = ${nsid} for update`.execute(tx)).rows
    if (!isDeepStrictEqual(locked, job)) return locked?.done ?? total
    const fixed = declarations.fixed.get(nsid)
    await (fixed ? reproject(tx, fixed, rows) : replaceProjections(tx, rows))
    const cursor = last && JSON.stringify([last.indexedAt, last.actor, last.rkey])
    await (cursor
      ? sql`update reindex set cursor = ${cursor}, done = done + ${page.length}, total = ${total} where nsid = ${nsid}`
      : sql`delete from reindex where nsid = ${nsid}`
    ).execute(tx)
    return job.done + page.length
  })
  return { nsid, done, total: Math.max(total, done) }
}

async function countRecords(db: Database, collection: number): Promise<number> {
  const { rows } = await sql<{
    count: number
  }>`select count(*) from record where collection = ${collection} and cid is not null`.execute(db)
  return rows[0]?.count ?? 0
}

async function readPage(tx: Database, collection: number, cursor: Cursor | null): Promise<Stored[]> {
  const [time, actor, rkey] = cursor ?? [Number.MAX_SAFE_INTEGER, 0, '']
  // So that records which keep coming cannot keep it from ending.
  const newestFirst = sql`order by indexed_at desc, actor desc, rkey desc`
  const { rows } = await sql<Stored>`
    select (select did from actor where id = sized.actor), actor, rkey, cid, value, indexed_at as "indexedAt" from (
      select *, sum(octet_length(value::text)) over (${newestFirst}) as bytes from (
        select * from record
        where collection = ${collection} and cid is not null and indexed_at <= ${time} and (indexed_at, actor, rkey) < (${time}, ${actor}, ${rkey})
        ${newestFirst} limit ${PAGE}
      ) next
    ) sized where bytes <= ${PAGE_BYTES} ${newestFirst}
  `.execute(tx)
  return rows
}

async function replaceProjections(tx: Database, rows: Row[]): Promise<void> {
  if (rows.length === 0) return
  await lockRepos(tx, [...new Set(rows.map(({ actor }) => actor))])
  const given = unnest<Row>(rows, {
    ...KEY_COLUMNS,
    cid: ['text', ({ write }) => write.content?.cid],
    fault: ['text', (row) => row.invalid],
  })
  const unchanged = await sql<{ index: number }>`
    with given as (select given.* from ${given} join record on ${sameKey('record')} and record.cid = given.cid),
    links as (delete from link using given where ${sameKey('link')}),
    entries as (delete from named_record using given where ${sameKey('named_record')}),
    verdicts as (update record set invalid = fault from given where ${sameKey('record')} and invalid is distinct from fault)
    select index from given
  `.execute(tx)
  await executeAll(tx, insertNamedAndLinks(unchanged.rows.flatMap(({ index }) => rows[index - 1] ?? [])))
}
