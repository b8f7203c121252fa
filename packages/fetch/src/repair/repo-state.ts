// What the index holds of a repo, and whether the rev that its PDS reports shows that something is missing.
import type { Database } from '@skyweir/db'
import { type Gaps, type Repo, reachesBack } from '@skyweir/store'
import { sql } from 'kysely'

/** What decides how much of a repo the index ought to have. */
export interface Interest {
  isTracked: boolean
  /** Whether all its commits are indexed: it is tracked, or the mode is full. */
  isFollowed: boolean
}

export interface RepoState extends Interest, Pick<Repo, 'id' | 'active' | 'status' | 'rev' | 'history'> {
  did: string
}

/** What the write path holds of these accounts, without its locks. */
export async function readRepoStates(db: Database, dids: string[]): Promise<RepoState[]> {
  const { rows } = await sql<RepoState>`
    select id, did, active, status, rev, coalesce(history, '{"chain":[]}') as history, "isTracked",
      "isTracked" or (select mode from filter) = 'full' as "isFollowed"
    from actor, lateral (select exists (select from tracked where actor = id) as "isTracked") interest
    where did = any(${dids})
  `.execute(db)
  return rows
}

/**
 * The gap that a PDS's rev shows, if any. After a loss, a repo may have one even though the index has that rev: it
 * wrote during the loss and again since, and no chain reaches back far enough to show it.
 */
export function gapShownBy(
  { rev, history }: Pick<Repo, 'rev' | 'history'>,
  hostRev: string,
  { isTracked, isFollowed, isAfterLoss }: Interest & { isAfterLoss: boolean },
): Pick<Gaps, 'behind' | 'reachBack' | 'needsRepair'> | undefined {
  // Nothing of it is stored, so nothing is wrong.
  if (rev === null) return isTracked ? { behind: hostRev } : undefined
  const { chain, unchained = '', firstFetch, deleted } = history
  const chained = chain.at(-1)?.rev ?? ''
  if (isAfterLoss) {
    // In full mode this would be every account that has written since, so there it is asked only of tracked ones.
    if (unchained > chained && (isTracked || !isFollowed)) return { needsRepair: true }
    if (firstFetch && chained && !reachesBack(chain, firstFetch)) return { reachBack: firstFetch }
    // It has returned from a deletion, and was not backfilled.
    if (deleted && isFollowed && !unchained && !reachesBack(chain, '')) return { reachBack: '' }
  }
  // `rev` comes last, since the fetch of one record raises it too.
  const reached = [unchained, chained].sort()[1] || (firstFetch ?? rev)
  return reached < hostRev ? { behind: hostRev } : undefined
}
