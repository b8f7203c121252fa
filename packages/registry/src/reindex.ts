// Works through the table `reindex`, whose rows name the collections whose stored records must be projected again.
import { isDeepStrictEqual } from 'node:util'
import {
  collectionId,
  type Database,
  executeAll,
  FIRST_INTERNED_ID,
  type Interner,
  keyedTransaction,
  MOVING,
  unnest,
} from '@skyweir/db'
import { recordCid } from '@skyweir/protocol'
import { OperatorError } from '@skyweir/runtime'
import {
  type Collection,
  type CommitEvent,
  type Declarations,
  draft,
  KEY_COLUMNS,
  lockRepos,
  mentionedDids,
  ProjectionFailure,
  type Row,
  sameKey,
  type TimeKey,
  toRow,
} from '@skyweir/store'
import { insertNamedAndLinks, moveRecords } from '@skyweir/store/rows'
import { sql } from 'kysely'
import { finishPromotion } from './promotion.ts'
import { projectPromoted, reproject } from './reproject.ts'
import { type CollectionIds, countStored, readStoredPage, type Stored } from './stored-page.ts'
import { isCurrent } from './tables.ts'

export interface Progress {
  nsid: string
  done: number
  total: number
}

interface Job {
  nsid: string
  cursor: TimeKey | null
  done: number
  total: number | null
}

type OnFailure = (failure: ProjectionFailure) => void

/**
 * Projects one page of a collection's records again, and returns undefined if there is no job. As in a write, the
 * projecting is done before any lock is taken. A record that has changed by then is left alone, since its writer had the
 * new declaration. With `onFailure`, a record whose projection throws is left as it is, so that it cannot stop the job.
 */
export async function reindexPage(
  db: Database,
  declarations: Declarations,
  actors: Interner,
  onFailure?: OnFailure,
): Promise<Progress | undefined> {
  await declarations.refresh()
  // At random, so that several workers spread over the jobs, and a large job holds up no other.
  const [job] = (await sql<Job>`select * from reindex order by random() limit 1`.execute(db)).rows
  if (!job) return undefined
  const { nsid } = job
  const { version } = declarations
  const builtIn = declarations.builtIn.get(nsid)
  const ids = await findIds(db, declarations, nsid)
  const total = job.total ?? (await countStored(db, ids))
  const page = await keyedTransaction(db, (tx) => readStoredPage(tx, ids, job.cursor))
  const records = page.filter(({ cid }) => cid !== null)

  const collection = declarations.get(nsid)
  const drafts = mapPassing(records, (record) => draftOf(record, nsid, collection), onFailure)
  const actorId = await actors.intern([...records.map(({ did }) => did), ...mentionedDids(drafts)])
  const rows = mapPassing(drafts, (draft) => toRow(draft, actorId, () => ids.id), onFailure)
  const last = page.at(-1)

  const done = await keyedTransaction(db, async (tx) => {
    if (!(await isCurrent(tx, version))) return job.done
    const [locked] = (await sql<Job>`select * from reindex where nsid = ${nsid} for update`.execute(tx)).rows
    if (!isDeepStrictEqual(locked, job)) return locked?.done ?? total
    if (!builtIn) await replaceProjections(tx, rows)
    else if (ids.formerId === undefined) await reproject(tx, builtIn, rows)
    else if (!last) await finishPromotion(tx, ids.formerId)
    else {
      await lockRepos(tx, [...new Set(page.map(({ actor }) => actor))])
      const keys = page.map(({ actor, rkey }) => ({ actor, collection: ids.id, rkey }))
      await moveRecords(tx, keys, new Map([[ids.id, ids.formerId]]))
      await projectPromoted(tx, builtIn, rows)
    }
    const cursor = last && JSON.stringify([last.indexedAt, last.actor, last.rkey])
    await (cursor
      ? sql`update reindex set cursor = ${cursor}, done = done + ${records.length}, total = ${total} where nsid = ${nsid}`
      : sql`delete from reindex where nsid = ${nsid}`
    ).execute(tx)
    return job.done + records.length
  })
  return { nsid, done, total: Math.max(total, done) }
}

/** The id is 0, which no row has, for a collection that has never been seen. */
async function findIds(db: Database, declarations: Declarations, nsid: string): Promise<CollectionIds> {
  const isBuiltIn = declarations.builtIn.has(nsid)
  if (isBuiltIn) await declarations.claimBuiltInIds()
  const id = await collectionId(db, nsid)
  if (!isBuiltIn && id !== undefined && id < FIRST_INTERNED_ID)
    throw new OperatorError(`${nsid} is built in to a newer Skyweir. Upgrade this one.`)
  return { id: id ?? 0, formerId: isBuiltIn ? await collectionId(db, nsid + MOVING) : undefined }
}

function draftOf(record: Stored, nsid: string, collection: Collection | undefined) {
  const { did, rkey, cid, value, indexedAt } = record
  const position = { epoch: null, seq: 0, time: indexedAt }
  const commit: CommitEvent = { kind: 'commit', did, rev: '', link: null, writes: [], position }
  // Only an edge needs to know: it replaces its record if the CID can be rebuilt from it.
  const content =
    cid && value ? { cid, value, cidIsHash: !!collection?.edgeTo && recordCid(value) === cid } : null
  return draft(commit, { action: 'update', collection: nsid, rkey, content }, collection)
}

/** Maps the items, and leaves out those whose projection throws. */
function mapPassing<In, Out>(items: In[], map: (item: In) => Out, onFailure: OnFailure | undefined): Out[] {
  return items.flatMap((item) => {
    try {
      return [map(item)]
    } catch (error) {
      if (!onFailure || !(error instanceof ProjectionFailure)) throw error
      onFailure(error)
      return []
    }
  })
}

/** For a collection that is not built in, whose records have only a verdict, links and search terms. */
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
    names as (delete from named_record using given where ${sameKey('named_record')}),
    verdicts as (update record set invalid = fault from given where ${sameKey('record')} and invalid is distinct from fault)
    select index from given
  `.execute(tx)
  await executeAll(tx, insertNamedAndLinks(unchanged.rows.flatMap(({ index }) => rows[index - 1] ?? [])))
}
