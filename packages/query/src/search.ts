// Full-text search over posts, and over any collection with a registered lexicon.
import { NSID, postTexts, type Records, timeWindows, words, wordTerms } from '@skyweir/bsky'
import { COLLECTION, type Database } from '@skyweir/db'
import type { Catalog } from '@skyweir/lexicons'
import type { RecordValue } from '@skyweir/protocol'
import { hashTerms, isShown } from '@skyweir/store'
import { sql } from 'kysely'
import {
  BadRequest,
  countRows,
  type List,
  NO_KEY,
  type Page,
  Pager,
  type Rows,
  type Window,
} from './pager.ts'

/** A search sees this many of the newest matching posts, and as many other records. */
const MAX_MATCHES = 5000
const MAX_WORDS = 32

export function collectionTerm(nsid: string): string {
  return `in:${nsid}`
}

/** The terms of a valid record's prose: its strings that have no format and no fixed set of values. */
export function proseTerms(catalog: Catalog, nsid: string, record: RecordValue): string[] {
  const terms: string[] = []
  catalog.walk(nsid, record, (value, field) => {
    if (
      typeof value !== 'string' ||
      (field && ['format', 'const', 'enum', 'knownValues'].some((name) => name in field))
    )
      return
    for (const term of wordTerms(words(value))) terms.push(term)
  })
  return terms
}

/** The records that have every one of some words, newest first. */
export class Search {
  private readonly catalog: Catalog
  private readonly terms: string[]
  private readonly nsid: string | undefined

  constructor(catalog: Catalog, text: string, nsid: string | undefined) {
    const list = words(text)
    if (list.length === 0 || list.length > MAX_WORDS)
      throw new BadRequest(`query must have 1 to ${MAX_WORDS} words`)
    this.catalog = catalog
    this.terms = wordTerms(list)
    this.nsid = nsid
  }

  async page(db: Database, window: Window): Promise<Page> {
    const { edges, next } = await new Pager({ name: 'search', descending: true }, window).read(
      db,
      this.lists(),
    )
    // Check each match against the record, since the index has only hashes of the terms, which can collide.
    const matching = edges.filter(({ record: { collection, value } }) => {
      const has = new Set(
        collection === NSID.post
          ? postTexts(value as Records['post']).flatMap((text) => wordTerms(words(text)))
          : proseTerms(this.catalog, collection, value),
      )
      return this.terms.every((term) => has.has(term))
    })
    return { edges: matching, next }
  }

  count(db: Database): Promise<number> {
    return countRows(db, this.lists())
  }

  private lists(): List[] {
    const { nsid, terms } = this
    const posts = newest(sql`select *, ${sql.lit(COLLECTION.post)} as collection from post`, terms)
    if (nsid === NSID.post) return [posts]
    if (nsid) return [newest(sql`select * from named_record`, [...terms, collectionTerm(nsid)])]
    return [posts, newest(sql`select * from named_record`, terms)]
  }
}

function newest(table: Rows, terms: string[]): List {
  const windows = timeWindows().map(
    (inWindow) => sql`(
      select ${NO_KEY}, sort_at + 0 as at, actor, rkey, collection from (${table}) r
      where ${inWindow} and terms @> ${hashTerms(terms)}::int4[] and ${isShown('r', sql`r.collection`)}
      order by at desc limit ${MAX_MATCHES})`,
  )
  return { rows: sql`select * from (${sql.join(windows, sql` union all `)}) windows limit ${MAX_MATCHES}` }
}
