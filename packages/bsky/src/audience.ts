// Which accounts a change concerns, for readers of the change log that follow only some accounts.

import { type Database, unnest } from '@skyweir/db'
import type { RecordValue } from '@skyweir/protocol'
import { recordSubject } from '@skyweir/store'
import { sql } from 'kysely'
import { hasEdge } from './edge-sql.ts'
import { authorOf, embedParts, facetsOf, type Records } from './records.ts'

/** The accounts that a valid post mentions, replies to or quotes. */
export function addresseesOf(value: RecordValue): string[] {
  const post = value as unknown as Records['post']
  const uris = [post.reply?.parent.uri, embedParts(post.embed).quoted]
  return [...facetsOf(post, 'mention'), ...uris.flatMap((uri) => (uri ? authorOf(uri) : []))]
}

/** Returns those of `dids` that are now a member of any of `lists`. */
export async function whichAreListed(db: Database, lists: string[], dids: string[]): Promise<string[]> {
  const subjects = lists.flatMap((uri) => recordSubject(uri) ?? [])
  if (subjects.length === 0 || dids.length === 0) return []
  const { rows } = await sql<{ did: string }>`
    select distinct member.did
    from ${unnest(subjects, { owner: ['text', ({ did }) => did], key: ['text', ({ key }) => key] })}
    join actor owner on owner.did = given.owner, actor member
    where member.did = any(${dids}) and ${sql.raw(hasEdge('owner.id', 'listItem', 'member.id', 'given.key'))}
`.execute(db)
  return rows.map(({ did }) => did)
}
