import { countJobs } from '@skyweir/fetch/jobs'
import { readSources } from '@skyweir/source'
import { countGaps, countSetAside, type Database } from '@skyweir/store'
import { type EventStream, readBacklog } from '@skyweir/stream'

export interface Stores {
  db: Database
  stream: EventStream
}

export type Status = Awaited<ReturnType<typeof readStatus>>

/** The state of the whole pipeline, which is the same from every process. */
export async function readStatus({ db, stream }: Stores) {
  // In this order, so that what is reported as committed has been counted in all that follows.
  const sources = await readSources({ db, stream })
  const [backlog, { deadLetters, parked }, gaps, jobs] = await Promise.all([
    readBacklog(stream),
    countSetAside(db),
    countGaps(db),
    countJobs(db),
  ])
  return { sources, stream: backlog, deadLetters, parked, gaps, jobs }
}
