// Finds and removes the records that are older than `RETENTION` allows.
import { type Database, executeAll, MOVING, unnest } from '@skyweir/db'
import { matchesCollection } from '@skyweir/protocol'
import type { Retention } from '@skyweir/runtime'
import {
  type Declared,
  EARLIEST,
  KEY_COLUMNS,
  lockRepos,
  oldestFirst,
  type RecordKey,
  Replacement,
  sameKey,
  type TimeKey,
} from '@skyweir/store'
import { forget } from '@skyweir/store/rows'
import { sql } from 'kysely'

const PAGE = 500

/** How long a collection's records are kept, by the most specific rule. Undefined means for ever, as for profiles. */
export function maxAgeMs(rules: Retention, nsid: string): number | undefined {
  if (nsid === 'app.bsky.actor.profile') return undefined
  const [rule] = rules
    .filter(({ pattern }) => matchesCollection([pattern], nsid))
    .sort(
      (a, b) =>
        Number(b.pattern === nsid) - Number(a.pattern === nsid) || b.pattern.length - a.pattern.length,
    )
  return rule?.ms ?? undefined
}

/** The collections that have a maximum age and something older than it. */
export async function findAgeing(db: Database, rules: Retention) {
  const collections = await db.selectFrom('collection').selectAll().execute()
  const limited = collections.flatMap(({ id, nsid }) => {
    // A record that is waiting to be promoted is pruned once it has moved.
    const ms = nsid.endsWith(MOVING) ? undefined : maxAgeMs(rules, nsid)
    return ms === undefined ? [] : { id, nsid, until: Date.now() - ms }
  })
  const { rows } = await sql<{ index: number }>`
    select index from ${unnest(limited, { id: ['int4', ({ id }) => id], until: ['int8', ({ until }) => until] })}
    where (select min(indexed_at) from record where collection = given.id and cid is not null) <= until
      or (select min(indexed_at) from record where collection = given.id and cid is null) <= until
      or (select min(indexed_at / 1000) from edge where collection = given.id and rev is not null) <= until / 1000
  `.execute(db)
  return rows.flatMap(({ index }) => limited[index - 1] ?? [])
}

/**
 * Removes a page of a collection's records that were indexed by `until`, as if they had never come. Records of
 * tracked accounts, and captured records, are spared. A stored cursor moves past them, and starts again each day in
 * case they are no longer spared.
 */
export async function prunePage(
  tx: Database,
  { id: collection, nsid, until }: { id: number; nsid: string; until: number },
  declared: Declared,
): Promise<{ removed: number; hasMore: boolean }> {
  await sql`insert into pruning (collection) values (${collection}) on conflict do nothing`.execute(tx)
  const { rows: held } = await sql<{ cursor: TimeKey | null }>`
    select case when not is_done or began_at > now() - interval '1 day' then cursor end as cursor
    from pruning where collection = ${collection} for update skip locked
  `.execute(tx)
  if (!held[0]) return { removed: 0, hasMore: false }
  const { cursor } = held[0]
  const stretch = { collection, after: cursor ?? EARLIEST, until, limit: PAGE, tombstones: true }
  const { rows } = await sql<RecordKey & { indexed_at: number }>`${oldestFirst(stretch)}`.execute(tx)
  const last = rows.at(-1)
  if (!last && cursor) return { removed: 0, hasMore: false }
  await sql`
    update pruning set cursor = ${JSON.stringify(last ? [last.indexed_at, last.actor, last.rkey] : EARLIEST)},
      is_done = ${rows.length < PAGE}, began_at = case when ${cursor === null} then now() else began_at end
    where collection = ${collection}
  `.execute(tx)

  await lockRepos(tx, [...new Set(rows.map(({ actor }) => actor))])
  // The age is checked again, since an author may have rewritten a record before the lock was taken.
  const { rows: expired } = await sql<RecordKey>`
    select given.actor, given.collection, given.rkey from ${unnest<RecordKey>(rows, KEY_COLUMNS)}
    where coalesce((select indexed_at from record where ${sameKey('record')}), (select indexed_at from edge where ${sameKey('edge')})) <= ${until}
      and not exists (select from tracked where tracked.actor = given.actor)
      and not exists (select from captured_record c where (c.actor, c.path) = (given.actor, ${nsid} || '/' || given.rkey) and value is not null)
  `.execute(tx)
  const replacement = new Replacement(tx, declared)
  if (declared(collection).history)
    await forget(
      tx,
      sql`(actor, collection, rkey) in (select actor, collection, rkey from ${unnest(expired, KEY_COLUMNS)})`,
    )
  await replacement.remove(expired)
  await executeAll(tx, [...replacement.tally.statements(), replacement.tally.sweep()])
  return { removed: expired.length, hasMore: rows.length === PAGE }
}
