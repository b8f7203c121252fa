import type { Database } from '@skyweir/db'
import { sql } from 'kysely'
import { actorId, didOf, hasEdge, idOf } from '../edge-sql.ts'
import type { Reading } from '../reading.ts'
import { NSID, uriOf } from '../records.ts'
import type { Rows } from './page.ts'

/** How many accounts vote on suggestions, and how many of each voter's newest follows count as votes. */
const SAMPLE = sql.lit(50)
const MAX_RANKED = sql.lit(500)

/** The ids of the most followed accounts, roughly. */
export const MOST_FOLLOWED = sql`select actor as id from actor_count where follower_bucket > 0 order by follower_bucket desc limit ${MAX_RANKED}`

const newestFollows = (actor: Rows) => sql`
  select subject_actor as id from edge where actor = ${actor} and collection = ${idOf('follow')}
  order by least(created_at, indexed_at) desc limit ${SAMPLE}`

/**
 * Ranks accounts by how many `voters` follow them, then by followers. Leaves out the viewer and the viewer's
 * follows.
 */
async function rank({ db, viewer }: Reading, voters: Rows, except: string): Promise<string[]> {
  const { rows } = await sql<{ did: string }>`
    select did from (
      select id, sum(votes) as votes from (
        select chosen.id, 1 as votes from (${voters}) voter, lateral (${newestFollows(sql`voter.id`)}) chosen
        union all select id, 0 from (${MOST_FOLLOWED}) famous
      ) ballots group by id
    ) candidate, (select ${viewer?.id ?? 0}::bigint as id) me,
    lateral (select did from actor where id = candidate.id and active offset 0) a
    where candidate.id <> me.id and did <> ${except} and not ${sql.raw(hasEdge('me.id', 'follow', 'candidate.id'))}
    order by votes desc, (select followers from actor_count where actor = candidate.id) desc nulls last, candidate.id
    limit ${MAX_RANKED}
  `.execute(db)
  return rows.map(({ did }) => did)
}

/** Suggests the accounts that are followed by those whom the viewer follows. */
export function suggestedActors(reading: Reading): Promise<string[]> {
  return rank(reading, newestFollows(sql`${reading.viewer?.id ?? 0}`), '')
}

/** Suggests the accounts that this account follows, or that its followers follow. */
export function similarActors(reading: Reading, did: string): Promise<string[]> {
  const voters = sql`select ${actorId(did)} as id union all (
    select actor from edge where subject_actor = ${actorId(did)} and collection = ${idOf('follow')} and subject_key = ''
    order by least(created_at, indexed_at) desc limit ${SAMPLE})`
  return rank(reading, voters, did)
}

/** The most liked feed generators, and then the newest. */
export async function popularFeeds(db: Database): Promise<string[]> {
  const { rows } = await sql<{ did: string; rkey: string }>`
    select ${sql.raw(didOf('feed.actor'))} as did, rkey from (
      (select actor, split_part(key, '/', 2) as rkey, likes, 0 as sort_at from record_count
        where key like ${sql.lit(`${NSID.generator}/%`)} and likes > 0 order by likes desc limit ${MAX_RANKED})
      union all (select actor, rkey, 0, sort_at from named_record where collection = ${idOf('generator')} order by sort_at desc limit ${MAX_RANKED})
    ) feed group by actor, rkey order by max(likes) desc, max(sort_at) desc, actor, rkey limit ${MAX_RANKED}
  `.execute(db)
  return rows.map(({ did, rkey }) => uriOf(did, 'generator', rkey))
}

/** Starter packs by how many have joined, among the newest and those of the most followed accounts. */
export async function popularPacks(db: Database): Promise<string[]> {
  const { rows } = await sql<{ did: string; rkey: string }>`
    select ${sql.raw(didOf('pack.actor'))} as did, rkey from (
      (select actor, rkey, sort_at from named_record where collection = ${idOf('starterPack')} order by sort_at desc limit ${MAX_RANKED})
      union select own.* from (${MOST_FOLLOWED}) famous, lateral (
        select actor, rkey, sort_at from named_record where (actor, collection) = (famous.id, ${idOf('starterPack')})
        order by rkey desc limit ${SAMPLE}
      ) own
    ) pack
    order by coalesce((
      select members from record_count where (actor, key) = (pack.actor, ${`${NSID.starterPack}/`} || pack.rkey)
    ), 0) desc, sort_at desc, actor, rkey limit ${MAX_RANKED}
  `.execute(db)
  return rows.map(({ did, rkey }) => uriOf(did, 'starterPack', rkey))
}
