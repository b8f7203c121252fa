import type { Database } from '@skyweir/db'
import { PRIORITY, requestForEach } from '@skyweir/fetch-request'
import type { Directory } from '@skyweir/identity'
import { type Log, repeat } from '@skyweir/runtime'
import { sql } from 'kysely'
import { requestSubscribedLists } from './lists.ts'
import { countProgress, VIEWER_COLUMNS, type ViewerProgress, type ViewerRow } from './progress.ts'
import { resolveSeeds } from './seed.ts'
import { syncGroup, viewerGroup } from './tracking.ts'

const POLL_MS = 500
const RESOLVE_MS = 1000
/** How often the progress of a viewer that is already set up is counted again. */
const RECOUNT_MS = 10_000
/**
 * Counting progress is spaced out so that it takes about this share of the time, however many viewers there
 * are.
 */
const COUNTING_SHARE = 0.1
const LOG_MS = 10_000

export interface ViewerUpkeepOptions {
  db: Database
  directory: Directory
  log: Log
  /** Whether another AppView is asked for viewers' earlier followers. */
  seeksFollowers: boolean
}

/**
 * Sets up viewers: resolves their names, requests their lists, and saves their progress. Any number of
 * hydrators may run it. Later follows and unfollows are handled elsewhere, from the change log, as for any
 * tracked group.
 */
export class ViewerUpkeep {
  private readonly options: ViewerUpkeepOptions
  /** When each viewer whose set-up is under way was last logged. */
  private readonly loggedAt = new Map<string, number>()

  constructor(options: ViewerUpkeepOptions) {
    this.options = options
  }

  async run(signal: AbortSignal): Promise<void> {
    const { db, directory, log } = this.options
    await Promise.all([
      repeat({ doing: 'resolving viewers', log, signal }, () =>
        resolveSeeds(db, directory, log).then(() => RESOLVE_MS),
      ),
      repeat({ doing: 'setting up viewers', log, signal }, () => this.step().then(() => POLL_MS)),
    ])
  }

  private async step(): Promise<void> {
    const { db } = this.options
    const { rows } = await sql<ViewerRow & { isDue: boolean }>`
      select ${VIEWER_COLUMNS}, progress_due_at <= now() as "isDue" from viewer
    `.execute(db)
    if (rows.length > 0) await requestSubscribedLists(db)
    for (const row of rows) if (row.isDue) await this.check(row, rows.length)
  }

  private async check(row: ViewerRow, viewerCount: number): Promise<void> {
    const { db, seeksFollowers } = this.options
    const group = viewerGroup(row.did)
    // A new viewer's follows may already be indexed, and the change log will not bring those again.
    if (!row.progress) await syncGroup(db, group)
    const startedAt = performance.now()
    await retryFailedRepos(db, group)
    const { state, repo, follows, lists, followers } = await countProgress(db, row, seeksFollowers)
    const progress = { state, repo, follows, lists, followers }
    const restMs = ((performance.now() - startedAt) * viewerCount) / COUNTING_SHARE
    const afterMs = Math.round(Math.max(restMs, state === 'fetching' ? 0 : RECOUNT_MS))
    await sql`
      update viewer set progress = ${JSON.stringify(progress)}, progress_due_at = now() + ${afterMs} * interval '1 millisecond'
      where actor = ${row.actor}
    `.execute(db)
    this.report(row, progress)
  }

  private report({ did, handle, progress: before }: ViewerRow, { state, ...counts }: ViewerProgress): void {
    const { log } = this.options
    const fields = { viewer: handle ?? did, ...counts }
    if (state === 'fetching') {
      if (performance.now() < (this.loggedAt.get(did) ?? -Infinity) + LOG_MS) return
      this.loggedAt.set(did, performance.now())
      log.info(fields, 'setting up a viewer')
    } else if (state !== before?.state) {
      this.loggedAt.delete(did)
      if (state === 'ready') log.info(fields, 'a viewer is ready')
      else log.warn(fields, "a viewer's own repo cannot be fetched; `skyweir viewers` says why")
    }
  }
}

/**
 * Requests a viewer's failed repos again once a day. Other failed repos wait for the operator to retry them.
 */
async function retryFailedRepos(db: Database, group: string): Promise<void> {
  const overdue = sql`
    select actor from tracked where reason like 'at://%' and reason = ${group} and (
      select state in ('failed', 'missing') and requested_at < now() - interval '1 day'
      from fetch_request w where (w.actor, w.kind, w.path) = (tracked.actor, 'repo', '')
    ) is not false`
  await requestForEach(db, 'repo', overdue, PRIORITY.background)
}
