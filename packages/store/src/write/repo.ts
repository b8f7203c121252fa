import { comparePositions, type Position, tidAt, tidFromInteger, tidToInteger } from '@skyweir/protocol'
import { sql } from 'kysely'
import { type Database, type Statement, storableText } from '../database.ts'
import type { AccountEvent, CommitEvent } from '../events.ts'
import { unnest } from '../unnest.ts'
import { type Chain, extendChain } from './chain.ts'

const MAX_STATUS_LENGTH = 100

/** An actor's row, while its lock is held. */
export interface Repo {
  id: number
  active: boolean | null
  status: string | null
  rev: string | null
  floor: string | null
  purge: string | null
  /** By the filter. */
  excluded: boolean
  history: {
    chain: Chain
    /** The rev of the full sync that is under way. */
    syncing?: string
    /** Of the newest commit from a source, the event that set `status`, and the latest deletion. */
    head?: Position
    status?: Position
    deleted?: Position
  }
}

/** Locks in id order, so that two batches cannot deadlock. */
export async function lockRepos(tx: Database, ids: number[]): Promise<Map<number, Repo>> {
  const { rows } = await sql<Repo>`
    select locked.* from ${unnest(
      ids.toSorted((a, b) => a - b),
      { id: ['int8', (id) => id] },
    )}, lateral (
      select id, active, status, rev, floor, purge, excluded, coalesce(history, '{"chain":[]}') as history
      from actor where id = given.id for no key update
    ) locked
  `.execute(tx)
  return new Map(rows.map((repo) => [repo.id, repo]))
}

export function saveRepos(repos: Repo[]): Statement {
  return sql`
    update actor set
      active = given.active, status = given.status, rev = given.rev, floor = given.floor,
      purge = given.purge, history = given.history, gap_epoch = given.gap_epoch, gap_seq = given.gap_seq
    from ${unnest(repos, {
      id: ['int8', (repo) => repo.id],
      // An account is active until an event says otherwise.
      active: ['bool', (repo) => repo.active ?? true],
      status: ['text', (repo) => repo.status],
      rev: ['text', (repo) => repo.rev],
      floor: ['text', (repo) => repo.floor],
      purge: ['text', (repo) => repo.purge],
      history: ['json', (repo) => JSON.stringify(repo.history)],
      gap_epoch: ['int8', (repo) => repo.history.chain[1]?.epoch],
      gap_seq: ['int8', (repo) => repo.history.chain[1]?.seq],
    })}
    where actor.id = given.id
  `
}

/** False if a later event has already set the status. A deletion purges what came before it even so. */
export function applyAccount(repo: Repo, { active, status, position }: AccountEvent): boolean {
  if (!active && status === 'deleted' && isAfter(position, repo.history.deleted)) {
    repo.history.deleted = position
    if (repo.rev !== null) bury(repo, lastRevBefore(position, repo.rev, repo.history.head))
  }
  if (!isAfter(position, repo.history.status)) return false
  repo.history.status = position
  repo.active = active
  repo.status = status && storableText(status, MAX_STATUS_LENGTH)
  return true
}

/** Moves the head and the chain. False if the commit is no news to either. */
export function applyCommit(repo: Repo, commit: CommitEvent): boolean {
  const { rev, link, position, fetched } = commit
  if (!fetched && admits(repo, commit) && !isAfter(position, repo.history.deleted)) bury(repo, rev)
  if (link && admits(repo, commit)) extendChain(repo.history.chain, rev, link, position)

  const isNewest = repo.rev === null || rev > repo.rev
  if (isNewest) repo.rev = rev
  // A fetch has no place in any source, so it must not seem to have come after a deletion.
  if (!fetched && isNewest) repo.history.head = position
  return isNewest
}

/** Whether a commit's writes may be applied at all. */
export function admits(
  { floor, purge, status, history, excluded }: Repo,
  { rev, fetched }: CommitEvent,
): boolean {
  if (excluded) return false
  if (!fetched) return rev > (floor ?? '')
  if (fetched.depth === 0) return history.syncing === rev
  return status !== 'deleted' && rev >= (floor ?? '') && rev > (purge ?? '')
}

export function revBefore(rev: string): string {
  return tidFromInteger(tidToInteger(rev) - 1n)
}

export function later(rev: string, other: string | null): string {
  return other !== null && other > rev ? other : rev
}

function isAfter(position: Position, other: Position | undefined): boolean {
  return !other || comparePositions(position, other) > 0
}

/**
 * A deletion has no rev. Normally all that is stored came before it. If the account has since returned, and
 * a worker has applied a later commit first, only the PDS's clock can say where to draw the line.
 */
function lastRevBefore(deletion: Position, headRev: string, head: Position | undefined): string {
  if (isAfter(deletion, head)) return headRev
  const byClock = tidAt(Math.max(deletion.time, 0) + 1, -1)
  return byClock < headRev ? byClock : revBefore(headRev)
}

/** All that the repo held up to this rev went with the account. */
function bury(repo: Repo, rev: string): void {
  repo.floor = later(rev, repo.floor)
  repo.purge = later(rev, repo.purge)
  repo.history.syncing = undefined
  repo.history.chain = repo.history.chain.filter((segment) => segment.rev > rev)
}
