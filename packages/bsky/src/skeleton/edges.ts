import { COLLECTION, type Database, type Subject } from '@skyweir/store'
import { type RawBuilder, sql } from 'kysely'
import { type Page, type PageRequest, paged, type SortKey, toPage } from './page.ts'

type EdgeKind = 'like' | 'repost' | 'follow'

export interface EdgeItem extends SortKey {
  /** The account at the other end. */
  did: string
  createdAt: number
}

/** The active accounts that like, repost or follow a subject, each once. */
export function edgesTo(db: Database, kind: EdgeKind, { did, key }: Subject, page: PageRequest) {
  const where = sql`subject_actor = (select id from actor where did = ${did}) and subject_key = ${key}`
  return listEdges(db, kind, where, 'actor', page)
}

/** The active accounts that an actor follows, each once. */
export function followsOf(db: Database, actor: number, page: PageRequest) {
  return listEdges(db, 'follow', sql`actor = ${actor}`, 'subject_actor', page)
}

async function listEdges(
  db: Database,
  kind: EdgeKind,
  where: RawBuilder<unknown>,
  otherEnd: 'actor' | 'subject_actor',
  page: PageRequest,
): Promise<Page<EdgeItem>> {
  const rows = sql`
    select sort_at as "sortAt", other.id as tie, rkey, other.did, created_at as "createdAt"
    from first_edge join actor other on other.id = ${sql.ref(otherEnd)} and other.active
    where collection = ${COLLECTION[kind]} and ${where}`
  return toPage((await sql<EdgeItem>`${paged(rows, page)}`.execute(db)).rows, page)
}
