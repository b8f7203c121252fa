import { type Refusal, salvageFrame } from '@skyweir/protocol'
import type { CommitEvent } from '@skyweir/store'
import { arrivalOf, type DecodedEntry, refuse } from './opened.ts'

/**
 * Refuses an entry that could not be read. If it holds a signed commit all the same, the repo has changed in a way
 * that the index does not know. The event that is returned says so, and counts once its signature has been checked.
 */
export function refuseUnread(opened: DecodedEntry, refusal: Refusal): CommitEvent | undefined {
  const { entry } = opened
  const salvaged = entry.format === 'frame' ? salvageFrame(entry.payload) : undefined
  if (salvaged) Object.assign(opened, { type: salvaged.type, did: salvaged.did, seq: salvaged.seq })
  if (!salvaged?.commit) return void refuse(opened, refusal)
  const { did, seq = 0, time = Infinity, commit } = salvaged
  opened.refusal = refusal
  opened.seal = commit.seal
  const position = { epoch: entry.epoch, seq, time: Math.min(time, arrivalOf(entry)) }
  return { kind: 'commit', did, position, rev: commit.rev, link: null, writes: [], isIncomplete: true }
}
