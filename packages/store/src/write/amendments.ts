// Changes to a repo's state that no event announces. Each is run under its lock by `Writer.amend`.
import { comparePositions, type Position } from '@skyweir/protocol'
import type { Change } from '../change-log.ts'
import { extendChain } from './chain.ts'
import { later, type Repo, revBefore } from './repo.ts'

/**
 * Opens a full sync, or returns why it must not be made. From here on, events up to its rev are ignored, so
 * that none can add a record behind it. Its pages then raise every record that still exists to that rev.
 */
export function beginSync(repo: Repo, rev: string): string | undefined {
  if (repo.excluded) return 'the filter excludes the account'
  if (repo.status === 'deleted') return 'the account is deleted'
  if (rev < (repo.floor ?? ''))
    return `it is at rev ${rev}, and the index has already been synced to ${repo.floor}`
  repo.floor = rev
  repo.history.syncing = rev
  return undefined
}

/** What is still below the sync's rev was not in it. False if another sync or a deletion has taken over. */
export function finishSync(repo: Repo, rev: string, data: string): boolean {
  if (repo.history.syncing !== rev) return false
  const chain = repo.history.chain.filter((segment) => segment.rev > rev)
  extendChain(chain, rev, { since: null, prevData: null, data }, { epoch: null, seq: 0, time: 0 })
  Object.assign(repo.history, { chain, syncing: undefined })
  repo.rev = later(rev, repo.rev)
  repo.purge = later(revBefore(rev), repo.purge)
  return true
}

/** Removes every record at an operator's wish. The account may be indexed again. */
export function dropRecords(repo: Repo): void {
  repo.purge = repo.rev
  Object.assign(repo.history, { chain: [], syncing: undefined })
}

/** Overrules the event at `position` with the word of the account's PDS, unless a later one has come since. */
export function reactivate(repo: Repo, did: string, position: Position, changes: Change[]): void {
  if (repo.active || !repo.history.status || comparePositions(repo.history.status, position) !== 0) return
  repo.active = true
  repo.status = null
  changes.push({ kind: 'account', did, time: Date.now(), active: true, status: null })
}
