// Counts everything again from the rows, in SQL that shares nothing with the write path's arithmetic.

import {
  COLLECTION,
  type Database,
  executeAll,
  FIRST_INTERNED_ID,
  keyedTransaction,
  lastActorId,
  lock,
  stepIsPending,
} from '@skyweir/db'
import {
  ACTOR_COUNTERS,
  type ActorCounter,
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

interface Row extends Omit<WrongCount, 'subject'> {
  actor: number
  did: string
  key: string
  /** What the counter should be, going by the table `uncounted` as it is. */
  byUncounted: number
  /** The accounts whose rows in `uncounted` do not match their status. */
  misjudged: number[] | null
}

const { like, repost, follow, profile, listItem, list, generator, starterPack } = COLLECTION
const within = (column: string) => `${column} between (select low from page) and (select high from page)`
const unpivot = (counters: readonly string[]) =>
  `lateral (values ${counters.map((name) => `('${name}', ${name})`)}) each (counter, count)`

/**
 * Everything that may add 1 to a counter. `owner` has the counter, and the unit counts only while `listed` is not
 * inactive.
 */
const UNITS = `
  select distinct subject_actor as owner, actor as listed, actor, subject_actor, subject_key, '' as rkey,
    case collection when ${like} then 'likes' when ${repost} then 'reposts' when ${follow} then 'followers' else 'members' end as counter
  from edge where ${within('subject_actor')} and collection < ${FIRST_INTERNED_ID} and collection in (${[like, repost, follow, profile]})
  union all
  select distinct actor, subject_actor, actor, subject_actor, subject_key, '', case collection when ${follow} then 'follows' else 'members' end
  from edge where ${within('actor')} and collection in (${[follow, listItem]})
  union all select parent_actor, actor, actor, parent_actor, parent_key, rkey, 'replies' from post where ${within('parent_actor')}
  union all select quote_actor, actor, actor, quote_actor, quote_key, rkey, 'quotes' from post where ${within('quote_actor')}`

/**
 * The counters that leave out inactive accounts. For an account that is being recounted, `uncounted` is taken as right.
 * So it is for every account, until an upgrade has queued the recounts of those that were already inactive.
 */
const LISTED = sql`
  select owner as actor, subject_key as key, counter, count(*) filter (where not is_left_out) as actual,
    count(*) filter (where not is_uncounted) as by_uncounted,
    json_agg(distinct listed) filter (where is_left_out <> is_uncounted) as misjudged
  from (${sql.raw(UNITS)}) unit, lateral (
    select (select true from uncounted u where (u.actor, u.subject_actor, u.subject_key, u.counter, u.rkey)
      = (unit.actor, unit.subject_actor, unit.subject_key, unit.counter, unit.rkey)) is not null as is_uncounted offset 0
  ) noted, lateral (
    select case when (select true from recount where actor = listed limit 1) or ${stepIsPending('recount_inactive_accounts')}
      then is_uncounted
      else (select active is false from actor where id = listed) end as is_left_out offset 0
  ) judged
  group by 1, 2, 3`

/** The counters that take no notice of any account's status. */
const OWN = sql.raw(`
  select actor, '' as key, 'posts' as counter, count(*) from post where ${within('actor')} group by 1
  union all select subject_actor, subject_key, 'bookmarks', count(*) from bookmark where ${within('subject_actor')} group by 1, 2
  union all
  select actor, '', case collection when ${list} then 'lists' when ${generator} then 'feeds' else 'packs' end, count(*)
  from named_record where ${within('actor')} and collection in (${[list, generator, starterPack]}) group by 1, collection`)

const STORED = sql.raw(`
  select actor, '' as key, count, counter from actor_count, ${unpivot(ACTOR_COUNTERS)} where ${within('actor')} and count <> 0
  union all select actor, key, count, counter from record_count, ${unpivot(RECORD_COUNTERS)} where ${within('actor')} and count <> 0`)

/**
 * Yields the wrong counts, a page of accounts at a time. Each page is read in one snapshot. A repair adds the
 * difference and does not set the value, and later writes do not change that difference. So both are exact while ingest
 * runs.
 */
export async function* auditCounts(db: Database, repair: boolean) {
  const total = await lastActorId(db)
  for (let low = 1; low <= total; low += PAGE) {
    const rows = await keyedTransaction(db, async (tx) => {
      // Two repairs at once would each add the difference.
      if (repair) await lock('audit').execute(tx)
      const { rows } = await sql<Row>`
        with page as (select ${low}::bigint as low, ${low + PAGE - 1}::bigint as high)
        select actor, (select did from actor where id = both_ways.actor), key, counter,
          sum(stored)::bigint as stored, sum(actual)::bigint as actual, sum(by_uncounted)::bigint as "byUncounted",
          json_agg(misjudged) filter (where misjudged is not null) -> 0 as misjudged
        from (
          select *, 0 as stored from (${LISTED}) listed
          union all select *, count, null, 0 from (${OWN}) own
          union all select actor, key, counter, 0, 0, null, count from (${STORED}) stored
        ) both_ways
        group by actor, key, counter having sum(stored) <> sum(actual) or count(misjudged) > 0
      `.execute(tx)
      // This makes each counter agree with `uncounted`. Where that table is wrong too, a recount then corrects both.
      const tally = new Tally()
      for (const { actor, key, counter, stored, byUncounted } of repair ? rows : [])
        tally.add(counter, actor, key, byUncounted - stored)
      const misjudged = new Set(repair ? rows.flatMap((row) => row.misjudged ?? []) : [])
      if (misjudged.size > 0)
        await sql`insert into recount (actor) select unnest(${[...misjudged]}::bigint[])`.execute(tx)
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
