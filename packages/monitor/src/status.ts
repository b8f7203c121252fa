import { readPendingSteps } from '@skyweir/db'
import { readHeldRepairs, readSweep } from '@skyweir/fetch-request'
import { readMirrorStatus } from '@skyweir/identity/mirror-progress'
import { readOldestParkedSeconds, readParkedShare } from '@skyweir/indexer/unapplied'
import { readViewerTotals } from '@skyweir/scope'
import { readSources } from '@skyweir/source'
import { readBacklog, readLagSeconds } from '@skyweir/stream'
import { readCounts } from './counts.ts'
import { readFeedLags } from './feed-lag.ts'
import { readRefusals } from './refusals.ts'
import type { Stores } from './stores.ts'

export type Status = Awaited<ReturnType<typeof readStatus>>

/** The state of the whole pipeline, which is the same from every process. */
export async function readStatus({ db, stream }: Stores) {
  // Checkpoints are read first, so that every event they cover is included in the counts read below.
  const sources = await readSources({ db, stream })
  const [sweep, heldRepairs, steps] = await Promise.all([
    readSweep(db),
    readHeldRepairs(db),
    readPendingSteps(db),
  ])
  const [
    backlog,
    oldestUnreadSeconds,
    { deadLetters, parked, gaps, jobs, estimated },
    oldestParkedSeconds,
    feeds,
    mirror,
    viewers,
  ] = await Promise.all([
    readBacklog(stream),
    readLagSeconds(stream),
    readCounts(db),
    readOldestParkedSeconds(db),
    readFeedLags(db),
    readMirrorStatus(db),
    readViewerTotals(db),
  ])
  const refusals = await readRefusals({ db, stream })
  return {
    ...(refusals.length > 0 && { refusals }),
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
    ...(estimated && { estimated }),
    ...(feeds.length > 0 && { feeds }),
    mirror,
    ...(viewers && { viewers }),
    ...(sweep && { sweep }),
    ...(heldRepairs && { heldRepairs }),
    ...(steps.length > 0 && { migrating: steps }),
  }
}
