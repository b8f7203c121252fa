// What the index knows that it lacks of a repo. A break in the chain is one such gap, and this file has the others.
// Any of them puts the repo in the view `repo_gaps`, from which it is repaired.
import type { CommitEvent } from '../events.ts'
import type { Chain } from './chain.ts'
import type { Gaps, Repo } from './repo-row.ts'

/** Notes in `history` what the chain cannot show about a commit. The same commits leave the same notes in any order. */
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
  // Commits that are still missing between these two show as a break in the chain.
  if (unapplied && has(unapplied.from) && has(unapplied.to)) history.unapplied = undefined
  if (behind && behind <= (chain.at(-1)?.rev ?? '')) history.behind = undefined
}

/**
 * Whether the chain starts at or before `rev`. Only a repo's first commit, or a backfill, names no commit before it.
 */
export function reachesBack([start]: Chain, rev: string): boolean {
  return start !== undefined && (start.since === null ? start.prevData === null : start.since <= rev)
}

/** Whether the repo has a gap that was found by asking its PDS. */
export function hasReportedGap({ behind, reachBack, needsRepair }: Gaps): boolean {
  return (behind ?? reachBack ?? needsRepair) !== undefined
}

/** Where the earliest gap is in its source. A gap that was found by asking the PDS has no place in any source. */
export function firstGap({ history }: Repo): { epoch: number | null; seq: number } | undefined {
  if (hasReportedGap(history)) return { epoch: null, seq: 0 }
  return history.chain[1] ?? history.unapplied
}

export function forgetGaps({ history }: Repo): void {
  for (const name of ['unapplied', 'behind', 'reachBack', 'needsRepair', 'unchained', 'firstFetch'] as const)
    history[name] = undefined
}
