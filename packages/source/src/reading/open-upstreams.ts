import type { Settings } from '@skyweir/runtime'
import { kindNamed } from '../kinds/list.ts'
import { reportLoss } from '../loss.ts'
import { sourcesOf } from '../settings.ts'
import type { Upstream, UpstreamOptions } from './upstream.ts'

export interface UpstreamContext extends Pick<UpstreamOptions, 'db' | 'log' | 'deadLetter'> {
  settings: Settings
}

/** An upstream for each source in the settings. None connects yet. Throws an `OperatorError` for a bad setting. */
export function openUpstreams(context: UpstreamContext): Promise<Upstream[]> {
  const { settings } = context
  return Promise.all(
    sourcesOf(settings).flatMap(
      (source) => kindNamed(source.kind).openUpstream?.(upstreamOptions(context, source), settings) ?? [],
    ),
  )
}

export function upstreamOptions(
  { settings, db, log, deadLetter }: UpstreamContext,
  source: Pick<UpstreamOptions, 'kind' | 'url' | 'address'>,
): UpstreamOptions {
  return {
    ...source,
    start: kindNamed(source.kind).firstCursor ?? settings.START_CURSOR ?? null,
    stallMs: settings.STALL_TIMEOUT_MS,
    db,
    log: log.child({ role: 'reader', source: source.url }),
    deadLetter,
    reportLoss: (epoch, what) => reportLoss(db, epoch, what),
  }
}
