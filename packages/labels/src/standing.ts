// Which of the labelers that a request accepts may be applied.
import type { Database } from '@skyweir/db'
import { sql } from 'kysely'

/** How a DID whose labels are followed stands. */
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
 * The accepted labelers, each with whether it is to redact, less those that are taken down. A default never is.
 * A labeler takes another down only if it is to redact, and is neither inactive nor taken down by a default.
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
