import { type Refusal, salvageFrame } from '@skyweir/protocol'
import type { CommitEvent } from '@skyweir/store'
import type { DecodedEntry } from '../../decoding/decoded-entry.ts'
import { arrivalOf } from '../../decoding/entry.ts'

/**
 * If a frame that was refused still holds a signed commit, the repo has changed in a way that the index does not
 * know. Returns an event that marks that gap. The event counts only once its signature has been checked.
 */
export function salvageCommit(decoded: DecodedEntry, refusal: Refusal): CommitEvent | undefined {
  const { entry } = decoded
  const salvaged = salvageFrame(entry.payload)
  if (salvaged) Object.assign(decoded, { type: salvaged.type, did: salvaged.did, seq: salvaged.seq })
  if (!salvaged?.commit) return undefined
  const { did, seq = 0, time = Infinity, commit } = salvaged
  decoded.refusal = refusal
  decoded.signedBytes = commit.signedBytes
  const position = { epoch: entry.epoch, seq, time: Math.min(time, arrivalOf(entry)) }
  return { kind: 'commit', did, position, rev: commit.rev, link: null, writes: [], isIncomplete: true }
}
