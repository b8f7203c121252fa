import type { Database } from '@skyweir/db'
import { hashTerms } from '@skyweir/store'
import { sql } from 'kysely'
import { nameTerms } from '../collections.ts'
import { didOf, hasEdge, idOf } from '../edge-sql.ts'
import type { Reading } from '../reading.ts'
import { type Kind, NSID, uriOf } from '../records.ts'
import { MOST_FOLLOWED } from '../skeleton/suggestions.ts'
import { prefixQuery, words } from './words.ts'

/** Each way of finding a name gives at most this many, which are then ranked. */
const CANDIDATES = sql.lit(500)

function termsOf(kind: Kind, text: string): string | undefined {
  const terms = prefixQuery(words(text))
  return terms.length > 0 ? hashTerms(nameTerms(kind, terms)) : undefined
}

/**
 * Finds accounts whose handle contains the text, or whose name has words that start with the text's words.
 * The viewer's follows and the most followed accounts are always searched, however common the text is.
 */
export async function searchActors({ db, viewer }: Reading, query: string): Promise<string[]> {
  const text = query.trim().replace(/^@/, '').toLowerCase()
  if (!text) return []
  const terms = termsOf('profile', text)
  const pattern = `%${text.replace(/[\\%_]/g, '\\$&')}%`
  // A GIN index finds every match before it returns the first. So the GIN searches are skipped when the text
  // is common, which shows as many handles starting with it.
  const isRare = sql`(select count(*) from prefixed) < ${CANDIDATES}`
  const { rows } = await sql<{ did: string }>`
    with me as (select ${viewer?.id ?? 0}::bigint as id), prefixed as materialized (
      select actor from identity where handle >= ${text} and handle < ${`${text}~`} order by handle limit ${CANDIDATES}
    ), candidate as (
      select id from actor where did = ${text}
      union select actor from prefixed
      union (select actor from identity
        where ${isRare} and ${/[a-z0-9]{3}/.test(text)} and handle is not null and handle_stem(handle) like ${pattern} limit ${CANDIDATES})
      union (select actor from named_record where ${isRare} and ${terms !== undefined} and terms @> ${terms}::int4[] limit ${CANDIDATES})
      union select id from (
        (${MOST_FOLLOWED}) union (
          select subject_actor from edge where actor = (select id from me) and collection = ${idOf('follow')}
          order by least(created_at, indexed_at) desc limit 2000)
      ) known
      where (select handle_stem(handle) from identity where actor = known.id) like ${pattern}
        or (select terms from named_record where (actor, collection, rkey) = (known.id, ${idOf('profile')}, 'self')) @> ${terms}::int4[]
    )
    select did from candidate, me, lateral (
      select did, coalesce((select handle from identity where actor = candidate.id), '') as handle from actor
      where id = candidate.id and active offset 0
    ) a
    order by handle = ${text} desc, ${sql.raw(hasEdge('me.id', 'follow', 'candidate.id'))} desc,
      (select followers from actor_count where actor = candidate.id) desc nulls last, handle, did
  `.execute(db)
  return rows.map(({ did }) => did)
}

/** Searches by name. Feed generators are ranked by likes, and starter packs by how many have joined. */
export async function searchNames(
  db: Database,
  kind: 'generator' | 'starterPack',
  query: string,
): Promise<string[]> {
  const terms = termsOf(kind, query)
  if (!terms) return []
  const { rows } = await sql<{ did: string; rkey: string }>`
    select ${sql.raw(didOf('found.actor'))} as did, rkey
    from (select * from named_record where terms @> ${terms}::int4[] limit 5000) found where collection = ${idOf(kind)}
    order by coalesce((
      select likes + members from record_count where (actor, key) = (found.actor, ${`${NSID[kind]}/`} || found.rkey)
    ), 0) desc, sort_at desc, actor, rkey limit ${CANDIDATES}
  `.execute(db)
  return rows.map(({ did, rkey }) => uriOf(did, kind, rkey))
}
