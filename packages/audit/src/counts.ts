// Counts everything again from the rows, in SQL that shares nothing with the write path's arithmetic.
import {
  ACTOR_COUNTERS,
  type ActorCounter,
  COLLECTION,
  type Database,
  executeAll,
  keyedTransaction,
  lastActorId,
  lock,
  RECORD_COUNTERS,
  type RecordCounter,
  subjectUri,
  Tally,
} from '@skyweir/store'
import { sql } from 'kysely'

const PAGE = 500

export interface WrongCount {
  /** A DID or a record's URI. */
  subject: string
  counter: ActorCounter | RecordCounter
  stored: number
  actual: number
}

type Row = Omit<WrongCount, 'subject'> & { actor: number; did: string; key: string }

const { like, repost, follow, profile, listItem, list, generator, starterPack } = COLLECTION
const within = (column: string) => `${column} between (select low from page) and (select high from page)`
const unpivot = (counters: readonly string[]) =>
  `lateral (values ${counters.map((name) => `('${name}', ${name})`)}) each (counter, count)`

const ACTUAL = sql.raw(`
  select subject_actor as actor, subject_key as key, count(distinct actor),
    case collection when ${like} then 'likes' when ${repost} then 'reposts' when ${follow} then 'followers' else 'members' end as counter
  from edge where ${within('subject_actor')} and collection < 100 and collection in (${[like, repost, follow, profile]}) group by 1, 2, collection
  union all
  select actor, subject_key, count(distinct subject_actor), case collection when ${follow} then 'follows' else 'members' end
  from edge where ${within('actor')} and collection in (${[follow, listItem]}) group by 1, 2, collection
  union all select actor, '', count(*), 'posts' from post where ${within('actor')} group by 1
  union all select parent_actor, parent_key, count(*), 'replies' from post where ${within('parent_actor')} group by 1, 2
  union all select quote_actor, quote_key, count(*), 'quotes' from post where ${within('quote_actor')} group by 1, 2
  union all select subject_actor, subject_key, count(*), 'bookmarks' from bookmark where ${within('subject_actor')} group by 1, 2
  union all
  select actor, '', count(*), case collection when ${list} then 'lists' when ${generator} then 'feeds' else 'packs' end
  from entry where ${within('actor')} and collection in (${[list, generator, starterPack]}) group by 1, collection`)

const STORED = sql.raw(`
  select actor, '' as key, count, counter from actor_count, ${unpivot(ACTOR_COUNTERS)} where ${within('actor')} and count <> 0
  union all select actor, key, count, counter from record_count, ${unpivot(RECORD_COUNTERS)} where ${within('actor')} and count <> 0`)

/**
 * Yields the wrong counts of a page of accounts at a time. Each page is one snapshot, and a repair adds the
 * difference, which no later write changes. So both are exact while ingest runs.
 */
export async function* auditCounts(db: Database, repair: boolean) {
  const total = await lastActorId(db)
  for (let low = 1; low <= total; low += PAGE) {
    const rows = await keyedTransaction(db, async (tx) => {
      // Two repairs at once would each add it.
      if (repair) await lock('audit').execute(tx)
      const { rows } = await sql<Row>`
        with page as (select ${low}::bigint as low, ${low + PAGE - 1}::bigint as high)
        select actor, (select did from actor where id = both_ways.actor), key, counter,
          coalesce(sum(count) filter (where is_stored), 0)::bigint as stored, coalesce(sum(count) filter (where not is_stored), 0)::bigint as actual
        from (select *, false as is_stored from (${ACTUAL}) actual union all select *, true from (${STORED}) stored) both_ways
        group by actor, key, counter having sum(case when is_stored then count else -count end) <> 0
      `.execute(tx)
      const tally = new Tally()
      for (const { actor, key, counter, stored, actual } of repair ? rows : [])
        tally.add(counter, actor, key, actual - stored)
      await executeAll(tx, tally.statements())
      return rows
    })
    const wrong = rows.map(
      ({ did, key, counter, stored, actual }): WrongCount => ({
        subject: key ? subjectUri({ did, key }) : did,
        counter,
        stored,
        actual,
      }),
    )
    yield { wrong, done: Math.min(low + PAGE - 1, total), total }
  }
}
