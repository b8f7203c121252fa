// Changes to a repo's state that no event announces. `Writer.amend` runs each under the repo's lock.

import { storableText } from '@skyweir/db'
import { comparePositions, type Position } from '@skyweir/protocol'
import type { Change } from '../change-log.ts'
import { extendChain } from './chain.ts'
import { isLaterInSource } from './doubts.ts'
import { forgetGaps } from './gaps.ts'
import { isAfter, later, MAX_STATUS_LENGTH, markForPurge, revBefore } from './repo.ts'
import type { Repo } from './repo-row.ts'

/**
 * Begins a full sync, or returns why it must not be made. From here on, events at or below the sync's rev are ignored,
 * so that none can add a record that the sync has passed. Its pages then raise every record that still exists to that
 * rev.
 */
export function beginSync(repo: Repo, rev: string): string | undefined {
  if (repo.excluded) return 'the filter excludes the account'
  if (repo.status === 'deleted') return 'the account is deleted'
  if (rev < (repo.ignoreThroughRev ?? ''))
    return `it is at rev ${rev}, and the index has already been synced to ${repo.ignoreThroughRev}`
  repo.ignoreThroughRev = rev
  repo.history.syncing = rev
  return undefined
}

/**
 * Ends a full sync. Records that are still below its rev were not in the repo, and are marked for purging. Returns
 * false if another sync or a deletion has taken over.
 */
export function finishSync(repo: Repo, rev: string, data: string): boolean {
  if (repo.history.syncing !== rev) return false
  const chain = repo.history.chain.filter((segment) => segment.rev > rev)
  extendChain(chain, rev, { since: null, prevData: null, data }, { epoch: null, seq: 0, time: 0 })
  Object.assign(repo.history, { chain, syncing: undefined, behind: undefined, needsRepair: undefined })
  repo.rev = later(rev, repo.rev)
  repo.purge = later(revBefore(rev), repo.purge)
  return true
}

/** Removes every record at an operator's wish. The account may be indexed again. */
export function dropRecords(repo: Repo): void {
  repo.purge = repo.rev
  abandonChain(repo)
}

/** Forgets the chain of a repo that is not followed in full, where missing commits are expected and are no gap. */
export function abandonChain(repo: Repo): void {
  Object.assign(repo.history, { chain: [], syncing: undefined })
  forgetGaps(repo)
}

/** A relay may impose these statuses by itself, and the account's PDS then knows nothing of them. */
export function isSanction(status: string | null): boolean {
  return status === 'takendown' || status === 'suspended'
}

/** An account's status, according to the PDS that its DID document names. */
export interface HostStatus {
  did: string
  active: boolean
  status: string | null
  /** What the index had when the PDS was asked: the event that had set the status, and the newest commit. */
  askedAfter: { position: Position | undefined; rev: string | null }
}

/** False if an event has come since the PDS was asked, which may be newer than its answer. */
export function isStillCurrent({ history, rev }: Repo, { active, askedAfter }: HostStatus): boolean {
  const [now, then] = [history.status, askedAfter.position]
  // A commit contradicts only an answer that the account is inactive.
  if (!active && rev !== askedAfter.rev) return false
  return now && then ? comparePositions(now, then) === 0 : now === then
}

/**
 * Replaces the status from the account's last event with its PDS's answer. That event's position is kept, so any later
 * event overrules the answer in turn. Returns true if the status changed.
 */
export function takeHostStatus(repo: Repo, answer: HostStatus, changes: Change[]): boolean {
  const { history } = repo
  const { did, active } = answer
  const status = active ? null : answer.status && storableText(answer.status, MAX_STATUS_LENGTH)
  if (repo.excluded || !isStillCurrent(repo, answer)) return false
  // A source's own takedown or suspension stands, unless that source has passed on a commit of the account since.
  const isSourcesOwn = !history.isStatusFromHost && !isLaterInSource(history.head, history.status)
  if (repo.active === false && isSanction(repo.status) && isSourcesOwn && status !== 'deleted') return false
  if (status === 'deleted') {
    // All that is known of when the account was deleted is that it was after the newest commit.
    const head = history.head ?? { epoch: null, seq: 0, time: 0 }
    if (isAfter(head, history.deleted)) history.deleted = head
    forgetGaps(repo)
    if (repo.rev !== null) markForPurge(repo, repo.rev)
  }
  if (active === (repo.active ?? true) && (active || status === repo.status)) return false
  Object.assign(repo, { active, status })
  history.isStatusFromHost = true
  changes.push({ kind: 'account', did, time: Date.now(), active, status })
  return true
}
