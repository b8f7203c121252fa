// Which of the labelers that a request accepts may be applied.
import type { Database } from '@skyweir/db'
import { sql } from 'kysely'

/** Whether a followed labeler is a default, and whether it is itself taken down. */
export interface Standing {
  isDefault: boolean
  /** Its account is inactive, or the operator has taken it down. */
  isInactive: boolean
  /** The labelers that have a takedown in force on its account. */
  takenDownBy: string[]
}

export async function readStandings(db: Database): Promise<Map<string, Standing>> {
  const { rows } = await sql<Standing & { did: string }>`
    select followed.did, is_default as "isDefault",
      coalesce((select not active from actor where did = followed.did), false)
        or (select true from takedown where uri = followed.did) is not null as "isInactive",
      array(select src from label_in_force where uri = followed.did and val in ('!takedown', '!suspend')) as "takenDownBy"
    from followed order by followed.did
  `.execute(db)
  return new Map(rows.map((row) => [row.did, row]))
}

/**
 * Removes the labelers that are inactive or taken down from `accepted`, which maps DIDs to their `redact`
 * flag. A default labeler is never removed. A takedown of labeler B by labeler A counts only if the request
 * accepts A with `redact`, and A is neither inactive nor taken down by a default labeler.
 */
export function withoutTakenDown(
  accepted: Map<string, boolean>,
  standings: Map<string, Standing>,
): Map<string, boolean> {
  const isDown = (did: string, isHeeded: (labeler: string) => boolean) => {
    const standing = standings.get(did)
    if (!standing || standing.isDefault) return false
    return standing.isInactive || standing.takenDownBy.some((by) => accepted.get(by) && isHeeded(by))
  }
  const isDefault = (did: string) => standings.get(did)?.isDefault ?? false
  return new Map([...accepted].filter(([did]) => !isDown(did, (by) => !isDown(by, isDefault))))
}
