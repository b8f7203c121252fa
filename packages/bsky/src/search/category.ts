// Suggestions for one of the app's interests, such as `art`. The index has no topics, so it goes by the word itself.
import { type Database, unnest } from '@skyweir/db'
import { sql } from 'kysely'
import { hasEdge, idOf } from '../edge-sql.ts'
import type { Reading } from '../reading.ts'
import type { Records } from '../records.ts'
import { suggestedActors } from '../skeleton/suggestions.ts'
import { PostQuery } from './post-query.ts'
import { TERM } from './post-terms.ts'
import { newestMatches } from './posts.ts'
import { words } from './words.ts'

const TAGGED_POSTS = 500

/** The usual suggestions whose profile has the word, and then the accounts that have lately used it as a hashtag. */
export async function suggestedInCategory(reading: Reading, category: string): Promise<string[]> {
  const [described, tagging] = await Promise.all([
    suggestedActors(reading).then((dids) => whoseProfileHas(reading.db, dids, words(category))),
    usersOfTag(reading, category),
  ])
  return [...new Set([...described, ...tagging])]
}

async function whoseProfileHas(db: Database, dids: string[], wanted: string[]): Promise<string[]> {
  if (dids.length === 0 || wanted.length === 0) return []
  const { rows } = await sql<{ did: string; profile: Records['profile'] | null }>`
    select did, (
      select value from record
      where (actor, collection, rkey) = ((select id from actor where did = given.did), ${idOf('profile')}, 'self')
        and invalid is null
    ) as profile
    from ${unnest(dids, { did: ['text', (did) => did] })} order by index
  `.execute(db)
  return rows
    .filter(({ profile }) => {
      const said = words(`${profile?.displayName ?? ''} ${profile?.description ?? ''}`)
      return wanted.every((word) => said.includes(word))
    })
    .map(({ did }) => did)
}

/**
 * Recent users of a hashtag, most followed first, without the viewer and the accounts that the viewer
 * follows.
 */
async function usersOfTag({ db, viewer }: Reading, tag: string): Promise<string[]> {
  const query = new PostQuery('', '')
  query.groups.push([TERM.hashtag(tag)])
  const { rows } = await sql<{ did: string }>`
    select (select did from actor where id = author.id)
    from (select distinct actor as id from (${newestMatches(query, { limit: TAGGED_POSTS, after: undefined })}) found) author,
      (select ${viewer?.id ?? 0}::bigint as id) me
    where author.id <> me.id and not ${sql.raw(hasEdge('me.id', 'follow', 'author.id'))}
    order by (select followers from actor_count where actor = author.id) desc nulls last, author.id
  `.execute(db)
  return rows.map(({ did }) => did)
}
