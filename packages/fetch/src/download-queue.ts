// The queues of large fetches: repos, lists and blobs. Each fetch request is a BullMQ job of its own.

import type { Ingest } from '@skyweir/indexer'
import { NotYet } from '@skyweir/network'
import type { Log } from '@skyweir/runtime'
import { dueLanes, loadJob, nextInLanes } from './jobs.ts'
import { runQueue } from './run-queue.ts'
import type { Runner } from './runner.ts'

/** Downloads wait on the network, so there is room for many hosts. Blobs are held in memory, so they get few slots. */
const QUEUES = {
  repo: { name: 'repos', slots: 64, kinds: ['repo', 'list'] },
  blob: { name: 'blobs', slots: 8, kinds: ['blob'] },
} as const
const UNRESOLVED_WIDTH = 16
/**
 * Long enough for a fast host to have room. A job that must wait longer is delayed in Redis, and gives up its
 * slot.
 */
const SLOT_WAIT_MS = 250

/**
 * Works on one queue until the signal is aborted. Only each host's next few fetch requests are in Redis at a
 * time.
 */
export function fetchLarge(
  kind: keyof typeof QUEUES,
  ingest: Ingest,
  runner: Runner,
  log: Log,
  signal: AbortSignal,
) {
  const { db } = ingest.context
  // Downloads are long, so they take only half of a host's concurrency, and leave the rest for records.
  const widthOf = (host: string) =>
    host === ''
      ? UNRESOLVED_WIDTH
      : Math.ceil(ingest.http.limiter.rulesOf(new URL(host).host).concurrency / 2)

  async function due() {
    const lanes = (await dueLanes(db, QUEUES[kind].kinds)).map((lane) => ({
      ...lane,
      width: widthOf(lane.host),
    }))
    const next = lanes.length > 0 ? await nextInLanes(db, lanes) : []
    return next.map(({ id, priority }) => ({ id: `want-${id}`, data: { id }, priority }))
  }

  async function work({ id }: { id: number }, isFirstRun: boolean) {
    const job = await loadJob(db, id, true)
    try {
      if (job) await runner.run(job, { patienceMs: isFirstRun ? SLOT_WAIT_MS : 0, signal })
      return undefined
    } catch (error) {
      if (error instanceof NotYet) return error.waitMs
      throw error
    }
  }

  return runQueue({ ...QUEUES[kind], due, work }, ingest, log, signal)
}
