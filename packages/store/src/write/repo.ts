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
  purging: boolean
  history: {
    chain: Chain
    /** Of the commit with `rev`, the event that set `status`, and the latest deletion. */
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
      select id, active, status, rev, floor, purging, coalesce(history, '{"chain":[]}') as history
      from actor where id = given.id for no key update
    ) locked
  `.execute(tx)
  return new Map(rows.map((repo) => [repo.id, repo]))
}

export function saveRepos(repos: Repo[]): Statement {
  return sql`
    update actor set
      active = given.active, status = given.status, rev = given.rev, floor = given.floor,
      purging = given.purging, history = given.history, gap_epoch = given.gap_epoch, gap_seq = given.gap_seq
    from ${unnest(repos, {
      id: ['int8', (repo) => repo.id],
      // An account is active until an event says otherwise.
      active: ['bool', (repo) => repo.active ?? true],
      status: ['text', (repo) => repo.status],
      rev: ['text', (repo) => repo.rev],
      floor: ['text', (repo) => repo.floor],
      purging: ['bool', (repo) => repo.purging],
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
    if (repo.rev !== null) raiseFloor(repo, lastRevBefore(position, repo.rev, repo.history.head))
  }
  if (!isAfter(position, repo.history.status)) return false
  repo.history.status = position
  repo.active = active
  repo.status = status && storableText(status, MAX_STATUS_LENGTH)
  return true
}

/** Moves the head and the chain. False if the commit is no news to either. */
export function applyCommit(repo: Repo, { rev, link, position }: CommitEvent): boolean {
  if (!isAfter(position, repo.history.deleted)) raiseFloor(repo, rev)
  if (link && !isUnderFloor(repo, rev)) extendChain(repo.history.chain, rev, link, position)
  if (repo.rev !== null && rev <= repo.rev) return false
  repo.rev = rev
  repo.history.head = position
  return true
}

export function isUnderFloor(repo: Repo, rev: string): boolean {
  return repo.floor !== null && rev <= repo.floor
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
  return byClock < headRev ? byClock : tidFromInteger(tidToInteger(headRev) - 1n)
}

function raiseFloor(repo: Repo, rev: string): void {
  if (isUnderFloor(repo, rev)) return
  repo.floor = rev
  repo.purging = true
  repo.history.chain = repo.history.chain.filter((segment) => segment.rev > rev)
}
