// The records that point at a subject. The commonest links are in the tables `edge` and `post`, and the rest
// in `link`.
import { NSID, TERM } from '@skyweir/bsky'
import { type Database, FIRST_INTERNED_ID, nsidOf, unnest } from '@skyweir/db'
import {
  type Collection,
  hashTerms,
  isShown,
  postSubject,
  readListed,
  type Subject,
  subjectUri,
} from '@skyweir/store'
import { sql } from 'kysely'
import { type Listed, NO_KEY, type Page, Pager, type Rows, type Window } from './pager.ts'

export interface LinkFilter {
  collection?: string | undefined
  path?: string | undefined
}

export interface LinkCount {
  collection: string
  path: string
  records: number
  accounts: number
}

/** Each method takes many subjects, and answers for all of them in one statement. */
export class Backlinks {
  private readonly edges: Collection[]

  constructor(collections: Iterable<Collection>) {
    this.edges = [...collections].filter(({ edgeTo }) => edgeTo)
  }

  /** A page of backlinks for each subject, newest first. */
  async pages(
    db: Database,
    subjects: readonly Subject[],
    filter: LinkFilter,
    window: Window,
  ): Promise<Page[]> {
    const pager = new Pager({ name: 'backlinks', descending: true }, window)
    const page = pager.merge(this.sources(filter, (rows) => pager.narrow({ rows })))
    const rows = await readListed<Listed & { index: number }>(db, forEach(subjects, page))
    return perSubject(subjects, rows).map((listed) => pager.toPage(listed))
  }

  /** A record that points at the subject twice counts once. */
  async totals(db: Database, subjects: readonly Subject[], filter: LinkFilter): Promise<number[]> {
    const all = sql.join(
      this.sources(filter, (rows) => rows),
      sql` union all `,
    )
    const total = sql`select count(*) from (select distinct actor, collection, rkey from (${all}) links) records`
    const { rows } = await sql<{ index: number; count: number }>`${forEach(subjects, total)}`.execute(db)
    return perSubject(subjects, rows).map(([row]) => row?.count ?? 0)
  }

  async counts(db: Database, subjects: readonly Subject[]): Promise<LinkCount[][]> {
    const count = (rows: Rows) => sql`
      select ${nsidOf('kind.collection')} as collection, kind.path,
        count(*) as records, count(distinct actor) as accounts
      from (${rows}) links having count(*) > 0`
    const counts = sql`${sql.join(this.sources({}, count), sql` union all `)} order by collection, path`
    const { rows } = await sql<LinkCount & { index: number }>`${forEach(subjects, counts)}`.execute(db)
    return perSubject(subjects, rows).map((found) => found.map(({ index: _, ...count }) => count))
  }

  /**
   * One query for each place where links are stored. `use` is applied to each `kind` of link separately. A
   * kind is a collection and a path, and the indexes are in time order only within a kind.
   */
  private sources({ collection, path }: LinkFilter, use: (rows: Rows) => Rows): Rows[] {
    const idOf = (nsid: string) => sql`(select id from collection where nsid = ${nsid})`
    const source = (kinds: Rows, at: string, from: Rows) => sql`(
      select used.* from (${kinds}) kind (collection, path), lateral (${use(
        sql`select ${NO_KEY}, ${sql.raw(at)} as at, actor, rkey, kind.collection from ${from} and ${isShown('r', sql`kind.collection`)}`,
      )}) used
      where ${collection === undefined ? sql`true` : sql`kind.collection = ${idOf(collection)}`}
        and ${path === undefined ? sql`true` : sql`kind.path = ${path}`})`
    const kind = (nsid: string, path: string) => sql`select ${idOf(nsid)}, ${path}::text collate "C"`
    const isSubject = sql`subject_actor = subject.actor and subject_key = subject.key`
    const edgeKinds = this.edges.map(({ nsid, edgeTo }) =>
      kind(nsid, edgeTo === 'account' ? 'subject' : 'subject.uri'),
    )
    // A skip scan: one index probe for each kind, however many links that kind has.
    const nextKind = (after: Rows) =>
      sql`select collection, path from link where ${isSubject} and ${after} order by collection, path limit 1`
    const linkKinds = sql`
      with recursive seen as (
        (${nextKind(sql`true`)}) union all
        select next.* from seen, lateral (${nextKind(sql`(collection, path) > (seen.collection, seen.path)`)}) next
      ) select * from seen`
    return [
      source(
        linkKinds,
        'sort_at',
        sql`link r where ${isSubject} and collection = kind.collection and path = kind.path`,
      ),
      source(
        sql.join(edgeKinds, sql` union all `),
        'least(created_at, indexed_at)',
        sql`edge r where ${isSubject} and collection = kind.collection and collection < ${sql.lit(FIRST_INTERNED_ID)}`,
      ),
      source(
        kind(NSID.post, 'reply.parent.uri'),
        'sort_at',
        sql`post r where parent_actor = subject.actor and parent_key = subject.key`,
      ),
      // No index has a post's root but the search index, so this looks for the root's search term.
      source(
        kind(NSID.post, 'reply.root.uri'),
        'sort_at',
        sql`post r where subject.root is not null and terms @> subject.root and root_actor = subject.actor and root_key = subject.key`,
      ),
    ]
  }
}

function rootTerm(subject: Subject): string | undefined {
  const uri = subjectUri(subject)
  return postSubject(uri) && hashTerms([TERM.root(uri)])
}

function forEach(subjects: readonly Subject[], rows: Rows): Rows {
  const given = unnest(subjects, {
    did: ['text', ({ did }) => did],
    key: ['text', ({ key }) => key],
    root: ['text', rootTerm],
  })
  return sql`
    select subject.index, found.* from (
      select index, key, root::int4[], case when did = '' then 0 else (select id from actor where did = given.did) end as actor
      from ${given} offset 0
    ) subject, lateral (${rows}) found`
}

function perSubject<Row extends { index: number }>(subjects: readonly Subject[], rows: Row[]): Row[][] {
  const groups = Map.groupBy(rows, ({ index }) => index)
  return subjects.map((_, index) => groups.get(index + 1) ?? [])
}
