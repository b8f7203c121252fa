// Events that a source has lost, and events that it has yet to bring.
import type { Database } from '@skyweir/db'
import { startSweep } from '@skyweir/fetch-request'
import { type EventStream, readBacklog, readLagSeconds } from '@skyweir/stream'
import { kindNamed } from './kinds/list.ts'
import { listSources, type SourceRow } from './source-table.ts'

/** A source that has sent nothing for this long, and is not held up by the workers, has sent all that it has. */
const QUIET_MS = 1000

const bringsRepos = ({ kind }: SourceRow) => kindNamed(kind).bringsRepos

/** Starts a sweep if the source brings repos. `what` follows its URL in the reason: "skipped ahead in its seqs". */
export async function reportLoss(db: Database, epoch: number, what: string): Promise<void> {
  const source = (await listSources(db)).find((row) => row.epoch === epoch)
  if (source && bringsRepos(source)) await startSweep(db, `${source.url} ${what}`)
}

/**
 * About how far the index is behind the network: the time that entries wait in the stream, plus the delay of the
 * slowest connected source. Undefined while there are sources of repos and none is connected.
 */
export async function readDelayMs({
  db,
  stream,
}: {
  db: Database
  stream: EventStream
}): Promise<number | undefined> {
  const sources = (await listSources(db)).filter(bringsRepos)
  const [backlog, unreadSeconds] = await Promise.all([readBacklog(stream), readLagSeconds(stream)])
  const inStreamMs = 1000 * Math.max(unreadSeconds, backlog.oldestPendingSeconds)
  const delays: number[] = []
  for (const { url } of sources) {
    if (!(await stream.isConnected(url))) continue
    const heard = await stream.lastHeard(url)
    const isQuiet = !heard || (backlog.lag === 0 && Date.now() - heard.at > QUIET_MS)
    delays.push(isQuiet ? 0 : Date.now() - (heard.time ?? heard.at))
  }
  return sources.length > 0 && delays.length === 0 ? undefined : inStreamMs + Math.max(0, ...delays)
}
