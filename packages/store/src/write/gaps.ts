// What the index knows that it lacks of a repo. A break in the chain is one such gap, and this file has the others.
// Any of them puts the repo in the view `repo_gaps`, from which it is repaired.
import type { CommitEvent } from '../events.ts'
import type { Chain } from './chain.ts'
import type { Repo } from './repo.ts'

/** Part of a repo's `history`. */
export interface Gaps {
  /** The lowest and highest revs of signed commits that could not be applied, and where the lowest stood in its source. */
  unapplied?: { from: string; to: string; epoch: number | null; seq: number }
  /** A rev that the PDS has reported, and that no source has brought. */
  behind?: string
  /** A rev that the chain ought to reach back to, and does not. '' is the start of the repo. */
  reachBack?: string
  /** Set for a gap that no commit can close. */
  needsRepair?: true
  /** The newest commit that came with no link to the one before it, as from Jetstream. */
  unchained?: string
  /** The repo's rev when a record of it was first fetched, if that was before any of its commits came. */
  firstFetch?: string
}

/** What decides how much of a repo the index ought to have. */
export interface Interest {
  isTracked: boolean
  /** Whether all its commits are indexed: it is tracked, or the mode is full. */
  isFollowed: boolean
}

/** Notes what the chain will not say about a commit. The same commits leave the same notes in any order. */
export function noteCommit({ history }: Repo, commit: CommitEvent): void {
  const { rev, position, fetched } = commit
  if (commit.isIncomplete) {
    const { epoch, seq } = position
    const known = history.unapplied ?? { from: rev, to: rev, epoch, seq }
    history.unapplied = {
      ...known,
      ...(rev < known.from && { from: rev, epoch, seq }),
      ...(rev > known.to && { to: rev }),
    }
  } else if (fetched) {
    if (fetched.depth > 0 && history.chain.length === 0) history.firstFetch ??= rev
  } else if (!commit.link && rev > (history.unchained ?? '')) history.unchained = rev
}

/** Drops the gaps that a sound copy of the commit, or a sync, has closed. */
export function closeGaps({ history, ignoreThroughRev }: Repo): void {
  const { unapplied, behind, reachBack, chain, syncing } = history
  if (reachBack !== undefined && reachesBack(chain, reachBack)) history.reachBack = undefined
  if (!unapplied && !behind) return
  const has = (rev: string) =>
    (!syncing && rev <= (ignoreThroughRev ?? '')) ||
    chain.some((segment) => segment.first <= rev && rev <= segment.rev)
  // What is missing between the two is a break in the chain.
  if (unapplied && has(unapplied.from) && has(unapplied.to)) history.unapplied = undefined
  if (behind && behind <= (chain.at(-1)?.rev ?? '')) history.behind = undefined
}

/** Only a repo's first commit, or a backfill, names nothing before it. */
function reachesBack([start]: Chain, rev: string): boolean {
  return start !== undefined && (start.since === null ? start.prevData === null : start.since <= rev)
}

/** Whether it has a gap that was found by asking its PDS. */
export function hasReportedGap({ behind, reachBack, needsRepair }: Gaps): boolean {
  return (behind ?? reachBack ?? needsRepair) !== undefined
}

/** Where the earliest gap is in its source. One that a PDS has shown has no place in any. */
export function firstGap({ history }: Repo): { epoch: number | null; seq: number } | undefined {
  if (hasReportedGap(history)) return { epoch: null, seq: 0 }
  return history.chain[1] ?? history.unapplied
}

export function forgetGaps({ history }: Repo): void {
  for (const name of ['unapplied', 'behind', 'reachBack', 'needsRepair', 'unchained', 'firstFetch'] as const)
    history[name] = undefined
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
