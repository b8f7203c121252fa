// The hydrator role: runs the background loops that find what the index lacks, and fetch it.
//
// - Any number of hydrators may run at once. They share the work through Postgres and Redis.
// - A loop that fails is retried without limit, and stops no other.

import {
  Crawler,
  EarlierFollowers,
  FetchPlanner,
  fetchLarge,
  fetchMetrics,
  fetchRecords,
  pruneRequests,
  Runner,
  requestDeletionChecks,
  requestRepairs,
  Sweeper,
} from '@skyweir/fetch'
import type { Ingest } from '@skyweir/indexer'
import { reviewDue } from '@skyweir/labels'
import { repeat } from '@skyweir/runtime'
import { ViewerUpkeep } from '@skyweir/scope'
import { readDelayMs, relayName } from '@skyweir/source'

const PLANNER_POLL_MS = 400
const REPAIR_MS = 1000
/**
 * With very many gaps the search for them is slow, so it is spaced out to take at most this share of the
 * time.
 */
const REPAIR_SHARE = 0.05
const CONFIRM_MS = 6 * 3_600_000
const REVIEW_MS = 1000
const PRUNE_MS = 60_000

/** Finds what is missing or out of step, and fetches it, until the signal is aborted. */
export async function runHydrator(ingest: Ingest, signal: AbortSignal): Promise<void> {
  const { settings, db } = ingest.context
  const log = ingest.context.log.child({ role: 'hydrator' })
  const metrics = fetchMetrics(ingest.context.metrics)
  const runner = new Runner(ingest, metrics)
  const planner = new FetchPlanner(db, settings, metrics)
  const relay = settings.ENABLE_CRAWLER && settings.RELAY_URL?.[0]
  const crawler = relay && new Crawler(ingest, relayName(relay).replace(/^ws/, 'http'), log)
  const hintUrl = settings.HINT_APPVIEW_URL
  const followers = hintUrl && new EarlierFollowers(ingest, hintUrl, signal)
  const loop = (doing: string, step: () => Promise<number>) => repeat({ doing, log, signal }, step)
  log.info({ hydrate: settings.HYDRATE, crawl: Boolean(crawler) }, 'fetching')
  await Promise.all([
    fetchRecords(ingest, runner, log, signal),
    fetchLarge('repo', ingest, runner, log, signal),
    fetchLarge('blob', ingest, runner, log, signal),
    loop('reviewing copies', async () =>
      (await reviewDue(db, settings.CAPTURE_RECHECK_HOURS, settings.KEEP_DELETED_CAPTURES)) ? 0 : REVIEW_MS,
    ),
    loop('removing blobs', async () => ((await runner.fetchers.blobs.removeOneDropped()) ? 0 : REVIEW_MS)),
    loop('reading the change log', async () => ((await planner.advance()) ? 0 : PLANNER_POLL_MS)),
    new ViewerUpkeep({
      db,
      directory: ingest.directory,
      log,
      seeksFollowers: Boolean(settings.HINT_APPVIEW_URL),
    }).run(signal),
    loop('looking for gaps', async () => {
      const startedAt = performance.now()
      await requestRepairs(ingest)
      return Math.max(REPAIR_MS, (performance.now() - startedAt - REPAIR_MS / 2) / REPAIR_SHARE)
    }),
    new Sweeper(ingest, log, () => readDelayMs(ingest.context)).run(signal),
    loop('confirming deletions', () => requestDeletionChecks(db).then(() => CONFIRM_MS)),
    loop('pruning requests', async () => {
      metrics.shed.inc(await pruneRequests(db))
      return PRUNE_MS
    }),
    followers && loop('finding earlier followers', () => followers.step(signal)),
    crawler && loop('crawling', () => crawler.step(signal)),
  ])
}
