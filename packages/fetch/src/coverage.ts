import { isValidTid } from '@atproto/syntax'
import { tidToMs } from '@skyweir/protocol'
import type { Database } from '@skyweir/store'
import { sql } from 'kysely'

/** How much of one account the index has. */
export interface Coverage {
  /** Whether its new records arrive by themselves. */
  isFollowed: boolean
  /** The index has all that it wrote from this time on: 0 for its whole repo, and Infinity if there is no such time. */
  since: number
  /** False for an account that is inactive or excluded. */
  mayFetch: boolean
}

export async function readCoverage(db: Database, did: string): Promise<Coverage> {
  const { rows } = await sql<
    Omit<Coverage, 'since'> & { start: { first: string; since: string | null } | null }
  >`
    select mode = 'full' or exists (select from tracked where actor = a.id) as "isFollowed",
      a.active is not false and a.excluded is not true as "mayFetch", history -> 'chain' -> 0 as start
    from filter left join actor a on did = ${did}
  `.execute(db)
  const { isFollowed = false, mayFetch = false, start } = rows[0] ?? {}
  // A chain that begins with a repo's first commit, or with a backfill, names no commit before it.
  const since = !isFollowed || !start ? Infinity : start.since === null ? 0 : tidToMs(start.first)
  return { isFollowed, since, mayFetch }
}

/** Whether all of a list's items have come by themselves. Its key is a TID, which says when it was made. */
export function coversList({ since }: Coverage, rkey: string): boolean {
  return since === 0 || (isValidTid(rkey) && since < tidToMs(rkey))
}
