// The built-in collections: those with a declaration in code, and a fixed id in the table `collection`.
import { type RawBuilder, sql } from 'kysely'

/** Ids are stored in every table and named by the SQL views and partial indexes, so none may change or be reused. */
const BUILT_IN = {
  like: { id: 1, nsid: 'app.bsky.feed.like' },
  repost: { id: 2, nsid: 'app.bsky.feed.repost' },
  follow: { id: 3, nsid: 'app.bsky.graph.follow' },
  block: { id: 4, nsid: 'app.bsky.graph.block' },
  post: { id: 5, nsid: 'app.bsky.feed.post' },
  profile: { id: 6, nsid: 'app.bsky.actor.profile' },
  status: { id: 7, nsid: 'app.bsky.actor.status' },
  chatDeclaration: { id: 8, nsid: 'chat.bsky.actor.declaration' },
  notificationDeclaration: { id: 9, nsid: 'app.bsky.notification.declaration' },
  germDeclaration: { id: 10, nsid: 'com.germnetwork.declaration' },
  labeler: { id: 11, nsid: 'app.bsky.labeler.service' },
  list: { id: 12, nsid: 'app.bsky.graph.list' },
  generator: { id: 13, nsid: 'app.bsky.feed.generator' },
  starterPack: { id: 14, nsid: 'app.bsky.graph.starterpack' },
  listItem: { id: 15, nsid: 'app.bsky.graph.listitem' },
  listBlock: { id: 16, nsid: 'app.bsky.graph.listblock' },
  optOut: { id: 17, nsid: 'app.bsky.graph.referencelistoptout' },
  verification: { id: 18, nsid: 'app.bsky.graph.verification' },
  threadgate: { id: 19, nsid: 'app.bsky.feed.threadgate' },
  postgate: { id: 20, nsid: 'app.bsky.feed.postgate' },
} as const

/** Any other collection gets an id from here up when it is first seen. The partial indexes of `edge` leave those out. */
export const FIRST_INTERNED_ID = 100

type BuiltIn = typeof BUILT_IN

function column<Name extends 'id' | 'nsid'>(name: Name) {
  const entries = Object.entries(BUILT_IN).map(([kind, row]) => [kind, row[name]])
  return Object.fromEntries(entries) as { readonly [Kind in keyof BuiltIn]: BuiltIn[Kind][Name] }
}

/** Interpolate an id with `sql.lit` where a partial index has to match: a parameter does not. */
export const COLLECTION = column('id')
export const NSID = column('nsid')

export function builtInId(nsid: string): number {
  const found = Object.values(BUILT_IN).find((row) => row.nsid === nsid)
  if (!found) throw new Error(`${nsid} is declared as built in, and has no id in collection-ids.ts`)
  return found.id
}

/**
 * While a collection is being promoted to a built-in one, it has two rows in `collection`. Its NSID names the built-in
 * id. Its former id, which holds the records that have not moved yet, is named by the NSID and this suffix.
 */
export const MOVING = ' (moving)'

/** SQL for the NSID of a collection id, which may be a former one. */
export function nsidOf(id: string | RawBuilder<unknown>): RawBuilder<string> {
  const given = typeof id === 'string' ? sql.ref(id) : id
  return sql`(select replace(nsid, ${sql.lit(MOVING)}, '') from collection named where named.id = ${given})`
}

/** SQL for the ids under which a collection's records are stored: one, or two during its promotion. */
export function idsOf(nsid: string | RawBuilder<string>): RawBuilder<unknown> {
  return sql`(select id from collection where nsid in (${nsid}, ${nsid} || ${sql.lit(MOVING)}))`
}
