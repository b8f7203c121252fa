// Finds events that contradict what the index holds. Neither side is believed: the account's PDS is asked.
import { type Position, tidToMs } from '@skyweir/protocol'
import type { RepoEvent } from '../events.ts'
import { isAfter, isFromBeforeRewind } from './repo.ts'
import type { Repo } from './repo-row.ts'

/** A commit whose rev is this much older than its event's time was not merely delayed. */
const STALE_MS = 3_600_000

/** `repo` must be as it is after the event was applied, so that the answer is the same if the event comes again. */
export function raisesDoubt(repo: Repo, event: RepoEvent): boolean {
  if (repo.excluded || event.kind === 'identity' || (event.kind === 'commit' && event.fetched)) return false
  const { head, status, chain } = repo.history
  // A relay passes on the commits of an account that has come back, and may send no #account for it.
  if (repo.active === false && head && isAfter(head, status)) return true
  if (event.kind !== 'commit' || !event.link) return false
  // A later commit with a lower rev: the account may have moved to a host whose revs are lower.
  const newest = chain.at(-1)?.rev ?? repo.ignoreThroughRev ?? ''
  if (isFromBeforeRewind(repo, event)) return true
  if (event.rev >= newest || !isAfter(event.position, head)) return false
  const isNewestFromStream = newest > (repo.ignoreThroughRev ?? '') && isLaterInSource(event.position, head)
  return isNewestFromStream || tidToMs(event.rev) < event.position.time - STALE_MS
}

/** Compares by seq alone, which a PDS cannot choose. False for positions in different sources. */
export function isLaterInSource(position: Position | undefined, other: Position | undefined): boolean {
  return (
    !!position &&
    !!other &&
    position.epoch !== null &&
    position.epoch === other.epoch &&
    position.seq > other.seq
  )
}
