import { countJobs } from '@skyweir/fetch/jobs'
import { readMirrorStatus } from '@skyweir/identity'
import { readViewerTotals } from '@skyweir/scope'
import { readSources } from '@skyweir/source'
import {
  countGaps,
  countSetAside,
  type Database,
  readHeldRepairs,
  readOldestParkedSeconds,
  readParkedShare,
  readSweep,
} from '@skyweir/store'
import { type EventStream, readBacklog, readLagSeconds } from '@skyweir/stream'

export interface Stores {
  db: Database
  stream: EventStream
}

export type Status = Awaited<ReturnType<typeof readStatus>>

/** The state of the whole pipeline, which is the same from every process. */
export async function readStatus({ db, stream }: Stores) {
  // In this order, so that what is reported as committed has been counted in all that follows.
  const sources = await readSources({ db, stream })
  const [sweep, heldRepairs] = await Promise.all([readSweep(db), readHeldRepairs(db)])
  const [
    backlog,
    oldestUnreadSeconds,
    { deadLetters, parked },
    oldestParkedSeconds,
    gaps,
    jobs,
    mirror,
    viewers,
  ] = await Promise.all([
    readBacklog(stream),
    readLagSeconds(stream),
    countSetAside(db),
    readOldestParkedSeconds(db),
    countGaps(db),
    countJobs(db),
    readMirrorStatus(db),
    readViewerTotals(db),
  ])
  return {
    sources,
    stream: backlog,
    lagSeconds: Math.max(oldestUnreadSeconds, backlog.oldestPendingSeconds, oldestParkedSeconds),
    oldestUnreadSeconds,
    oldestParkedSeconds,
    deadLetters,
    parked,
    parkedShare: parked > 0 ? await readParkedShare(db) : 0,
    gaps,
    jobs,
    mirror,
    ...(viewers && { viewers }),
    ...(sweep && { sweep }),
    ...(heldRepairs && { heldRepairs }),
  }
}
