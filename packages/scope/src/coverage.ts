// How much of an account's repo the index has. Most accounts are older than the index.
import { isValidTid } from '@atproto/syntax'
import type { Database } from '@skyweir/db'
import { tidToMs } from '@skyweir/protocol'
import { sql } from 'kysely'

export interface Coverage {
  /** Whether the account's new records are indexed as they are written. */
  isFollowed: boolean
  /**
   * The index has everything that the account wrote from this time on. 0 means the whole repo, and Infinity
   * no such time.
   */
  since: number
  /** False for an account that is inactive or excluded. */
  mayFetch: boolean
}

const isFollowed = (actor: string) =>
  `((select mode from filter) = 'full' or exists (select from tracked where actor = ${actor}.id))`

/**
 * SQL that is true if the index has the whole repo of the given `actor` row. The account must be followed
 * live, and its chain must start with the repo's first commit or a backfill: only those have no `since` and
 * no `prevData`.
 */
export function hasWholeRepo(actor: string): string {
  const start = `${actor}.history -> 'chain' -> 0`
  return `(${start} is not null and ${start} ->> 'since' is null and ${start} ->> 'prevData' is null and ${isFollowed(actor)})`
}

export async function readCoverage(db: Database, did: string): Promise<Coverage> {
  const { rows } = await sql<Omit<Coverage, 'since'> & { isWhole: boolean; firstRev: string | null }>`
    select ${sql.raw(isFollowed('a'))} as "isFollowed", ${sql.raw(hasWholeRepo('a'))} as "isWhole",
      a.active is not false and a.excluded is not true as "mayFetch", history -> 'chain' -> 0 ->> 'first' as "firstRev"
    from (select) always left join actor a on did = ${did}
  `.execute(db)
  const { isWhole, firstRev, ...rest } = rows[0] ?? { isFollowed: false, mayFetch: false }
  return { ...rest, since: isWhole ? 0 : rest.isFollowed && firstRev ? tidToMs(firstRev) : Infinity }
}

/**
 * Whether the index has all of a list's items without fetching. The list's rkey is a TID, which says when it
 * was made.
 */
export function coversList({ since }: Coverage, rkey: string): boolean {
  return since === 0 || (isValidTid(rkey) && since < tidToMs(rkey))
}
