import { growingTo } from '@skyweir/runtime'
import { sql } from 'kysely'
import { LRUCache } from 'lru-cache'
import type { Database } from './database.ts'
import { unnest } from './unnest.ts'

const CACHED_IDS = 200_000

/** Looks up the id of a name that was interned. */
export type Ids = (name: string) => number

/** For a caller that interns too seldom to keep an `Interner`. */
export function internDids(db: Database, dids: Iterable<string>): Promise<Ids> {
  return new Interner(db, 'actor', 1).intern(dids)
}

/**
 * Gives DIDs or NSIDs integer ids. An id is committed at once, so it can be cached. A DID's id never changes. An NSID's
 * changes only if its collection is promoted, which raises the registry's version.
 */
export class Interner {
  private readonly cache: LRUCache<string, number>
  private readonly db: Database
  private readonly table
  private readonly column

  constructor(db: Database, table: 'actor' | 'collection', cached = CACHED_IDS) {
    this.cache = new LRUCache(growingTo(cached))
    this.db = db
    this.table = sql.table(table)
    this.column = sql.ref(table === 'actor' ? 'did' : 'nsid')
  }

  async intern(names: Iterable<string>): Promise<Ids> {
    const ids = new Map<string, number>()
    let missing: string[] = []
    for (const name of new Set(names)) {
      const id = this.cache.get(name)
      if (id === undefined) missing.push(name)
      else ids.set(name, id)
    }
    // A name that another process inserts at the same moment is found on the next round.
    while (missing.length > 0) {
      for (const { name, id } of await this.findOrInsert(missing.sort())) {
        ids.set(name, id)
        this.cache.set(name, id)
      }
      missing = missing.filter((name) => !ids.has(name))
    }
    return (name) => {
      const id = ids.get(name)
      if (id === undefined) throw new Error(`${name} was not interned`)
      return id
    }
  }

  /** Caches an id that the caller has read along with something else. */
  remember(name: string, id: number): void {
    this.cache.set(name, id)
  }

  /** Empties the cache. After an outage the database may be a replica or a backup that never had some of these ids. */
  forget(): void {
    this.cache.clear()
  }

  /** Inserts in the order given, which must be the same everywhere to rule out deadlock. */
  private async findOrInsert(names: string[]) {
    const { table, column } = this
    const { rows } = await sql<{ name: string; id: number }>`
      with found as materialized (
        select name, (select id from ${table} where ${column} = given.name) as id
        from ${unnest(names, { name: ['text', (name) => name] })}
      ), added as (
        insert into ${table} (${column}) select name from found where id is null
        on conflict do nothing returning ${column} as name, id
      )
      select name, id from found where id is not null union all select name, id from added
    `.execute(this.db)
    return rows
  }
}

/** Undefined for a collection of which no record has ever been seen. */
export async function collectionId(db: Database, nsid: string): Promise<number | undefined> {
  return (await db.selectFrom('collection').select('id').where('nsid', '=', nsid).executeTakeFirst())?.id
}

export async function lastActorId(db: Database): Promise<number> {
  const row = await db.selectFrom('actor').select('id').orderBy('id', 'desc').limit(1).executeTakeFirst()
  return row?.id ?? 0
}
