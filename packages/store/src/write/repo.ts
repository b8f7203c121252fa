// Locks and saves repos' rows in `actor`, and applies events to them.
import { type Database, type Statement, storableText, unnest } from '@skyweir/db'
import { comparePositions, type Position, tidAt, tidFromInteger, tidToInteger } from '@skyweir/protocol'
import { sql } from 'kysely'
import type { AccountEvent, CommitEvent } from '../events.ts'
import { extendChain } from './chain.ts'
import { closeGaps, firstGap, forgetGaps, noteCommit } from './gaps.ts'
import type { Repo } from './repo-row.ts'

export const MAX_STATUS_LENGTH = 100

/** Locks in id order, so that two batches cannot deadlock. */
export async function lockRepos(tx: Database, ids: number[]): Promise<Map<number, Repo>> {
  const { rows } = await sql<Repo>`
    select locked.* from ${unnest(
      ids.toSorted((a, b) => a - b),
      { id: ['int8', (id) => id] },
    )}, lateral (
      select id, active, status, rev, ignore_through_rev as "ignoreThroughRev", purge, excluded, coalesce(history, '{"chain":[]}') as history
      from actor where id = given.id for no key update
    ) locked
  `.execute(tx)
  return new Map(rows.map((repo) => [repo.id, repo]))
}

export function saveRepos(repos: Repo[]): Statement {
  for (const repo of repos) closeGaps(repo)
  return sql`
    update actor set
      active = given.active, status = given.status, rev = given.rev, ignore_through_rev = given.ignore_through_rev,
      purge = given.purge, history = given.history, gap_epoch = given.gap_epoch, gap_seq = given.gap_seq
    from ${unnest(repos, {
      id: ['int8', (repo) => repo.id],
      // An account is active until an event says otherwise.
      active: ['bool', (repo) => repo.active ?? true],
      status: ['text', (repo) => repo.status],
      rev: ['text', (repo) => repo.rev],
      ignore_through_rev: ['text', (repo) => repo.ignoreThroughRev],
      purge: ['text', (repo) => repo.purge],
      history: ['json', (repo) => JSON.stringify(repo.history)],
      gap_epoch: ['int8', (repo) => firstGap(repo)?.epoch],
      gap_seq: ['int8', (repo) => firstGap(repo)?.seq],
    })}
    where actor.id = given.id
  `
}

/** Returns false if a later event has already set the status. A deletion still purges what came before it. */
export function applyAccount(repo: Repo, { active, status, position }: AccountEvent): boolean {
  if (!active && status === 'deleted' && isAfter(position, repo.history.deleted)) {
    repo.history.deleted = position
    // If the account returns it is backfilled, which mends them all.
    forgetGaps(repo)
    if (repo.rev !== null) markForPurge(repo, lastRevBefore(position, repo.rev, repo.history.head))
  }
  if (!isAfter(position, repo.history.status)) return false
  repo.history.status = position
  repo.history.isStatusFromHost = undefined
  repo.active = active
  repo.status = status && storableText(status, MAX_STATUS_LENGTH)
  return true
}

/** Moves the repo's rev and extends its chain. Returns true if the commit is the newest so far. */
export function applyCommit(repo: Repo, commit: CommitEvent): boolean {
  const { rev, link, position, fetched } = commit
  if (isFromBeforeRewind(repo, commit)) return false
  if (!fetched && admits(repo, commit) && !isAfter(position, repo.history.deleted)) markForPurge(repo, rev)
  if (admits(repo, commit)) noteCommit(repo, commit)
  // The repo's rev says how far the index has come, and nothing of this commit could be applied.
  if (commit.isIncomplete && commit.writes.length === 0) return false
  if (link && admits(repo, commit)) extendChain(repo.history.chain, rev, link, position)

  const isNewest = repo.rev === null || rev > repo.rev
  if (isNewest) repo.rev = rev
  // A fetch has no place in any source, so it must not seem to have come after a deletion.
  if (!fetched && isNewest) repo.history.head = position
  return isNewest
}

/** Whether a commit's writes may be applied at all. */
export function admits(repo: Repo, commit: CommitEvent): boolean {
  const { ignoreThroughRev, purge, status, history, excluded } = repo
  const { rev, fetched } = commit
  if (excluded) return false
  if (!fetched) return rev > (ignoreThroughRev ?? '') && !isFromBeforeRewind(repo, commit)
  if (fetched.depth === 0) return history.syncing === rev
  return status !== 'deleted' && rev >= (ignoreThroughRev ?? '') && rev > (purge ?? '')
}

/**
 * Whether the commit is a repeat from before a rewind. Its high rev would outrank all that the present host has
 * written.
 */
export function isFromBeforeRewind(
  { history: { rewound } }: Repo,
  { rev, position, fetched }: CommitEvent,
): boolean {
  return rewound !== undefined && !fetched && rev <= rewound.rev && !isAfter(position, rewound.position)
}

export function revBefore(rev: string): string {
  return tidFromInteger(tidToInteger(rev) - 1n)
}

export function later(rev: string, other: string | null): string {
  return other !== null && other > rev ? other : rev
}

export function isAfter(position: Position, other: Position | undefined): boolean {
  return !other || comparePositions(position, other) > 0
}

/**
 * The highest rev that an account's deletion removes. The event has no rev, and normally all that is stored came before
 * it. But the account may have returned, and a worker may have applied a later commit first. Only the PDS's clock can
 * then say which revs came before the deletion.
 */
function lastRevBefore(deletion: Position, headRev: string, head: Position | undefined): string {
  if (isAfter(deletion, head)) return headRev
  const byClock = tidAt(Math.max(deletion.time, 0) + 1, -1)
  return byClock < headRev ? byClock : revBefore(headRev)
}

/** For a deleted account: marks all that the repo held up to this rev for removal, and ignores it if it comes again. */
export function markForPurge(repo: Repo, rev: string): void {
  repo.ignoreThroughRev = later(rev, repo.ignoreThroughRev)
  repo.purge = later(rev, repo.purge)
  repo.history.syncing = undefined
  repo.history.chain = repo.history.chain.filter((segment) => segment.rev > rev)
}

/**
 * Resets an excluded account whose records have been purged, so that it looks like a DID that others have only
 * mentioned.
 */
export async function forgetAccount(db: Database, did: string): Promise<void> {
  await sql`
    update actor set active = null, status = null, rev = null, ignore_through_rev = null, history = null, gap_epoch = null, gap_seq = null
    where did = ${did} and excluded and purge is null
  `.execute(db)
}
