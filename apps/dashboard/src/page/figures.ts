// The panels that anyone may see.
import type { Overview } from '@skyweir/monitor'
import { useRef } from 'preact/hooks'
import { badge, card, duration, html, meter, number, table } from './ui.ts'

const RATE_MS = 6000

const sum = (counts: Record<string, number> = {}) =>
  Object.values(counts).reduce((total, count) => total + count, 0)

export function sources({ sources }: Overview) {
  const state = ({ paused, connected, anomaly, verified, isForViewers }: Overview['sources'][number]) => [
    paused
      ? badge('warning', 'paused')
      : connected
        ? badge('ok', 'connected')
        : badge(isForViewers ? 'warning' : 'critical', 'not connected'),
    anomaly && badge('warning', anomaly.kind),
    !verified && badge('notice', 'unverified'),
  ]
  return card(
    'Sources',
    table(
      'Sources',
      ['Source', 'Kind', 'State', '#Committed', '#Last heard'],
      sources.map((source) => [
        source.url,
        source.kind,
        state(source),
        number(source.committed),
        duration(source.silentSeconds),
      ]),
      'None has been read yet.',
    ),
  )
}

export function consumers({ consumers }: Overview) {
  return card(
    'Consumers',
    table(
      'Consumers',
      ['Consumer', 'State', '#Pending', '#Oldest', '#Idle'],
      consumers.map(({ name, pending, oldestPendingSeconds, idleSeconds, isSilent }) => [
        name,
        isSilent ? badge('warning', 'silent') : badge('ok', 'reading'),
        number(pending),
        duration(pending > 0 ? oldestPendingSeconds : null),
        duration(idleSeconds),
      ]),
      'None. Start one with `skyweir worker`.',
    ),
  )
}

export function Collections({ collections }: Overview) {
  const seen = useRef<{ at: number; collections: Overview['collections'] }[]>([])
  const now = performance.now()
  seen.current = [...seen.current.filter(({ at }) => at > now - RATE_MS), { at: now, collections }]
  const [earlier] = seen.current
  const rate = (name: string) =>
    earlier && now - earlier.at > 1000
      ? number(
          Math.max(
            ((sum(collections[name]) - sum(earlier.collections[name])) / (now - earlier.at)) * 1000,
            0,
          ),
        )
      : '–'
  const ranked = Object.entries(collections).sort(([, a], [, b]) => sum(b) - sum(a))
  return card(
    'Events by collection',
    table(
      'Events by collection',
      ['Collection', 'Share', '#A second', '#Applied', '#Not applied'],
      ranked.map(([name, { applied = 0, ...rest }]) => [
        name,
        meter(`Share of ${name}`, applied + sum(rest), sum(ranked[0]?.[1])),
        rate(name),
        number(applied),
        html`<span title=${Object.entries(rest)
          .map(([outcome, count]) => `${number(count)} ${outcome}`)
          .join(', ')}>${number(sum(rest))}</span>`,
      ]),
      'No event has been indexed yet.',
    ),
  )
}

export function fetching({ jobs, fetches, rates, gaps, parked }: Overview) {
  const row = (name: string, waiting: number, kinds: string[]): [string, ...unknown[]] => {
    const count = (outcome: string) =>
      kinds.reduce((total, kind) => total + (fetches[kind]?.[outcome] ?? 0), 0)
    const ended = count('done') + count('missing') + count('failed')
    const progress = ended + waiting > 0 && meter(`Progress of ${name}`, ended, ended + waiting)
    return [
      name,
      progress,
      number(waiting),
      number(count('done')),
      number(count('missing') + count('failed')),
    ]
  }
  const rows = [
    row('Missing records', jobs.records, ['record']),
    row('Whole repos', jobs.repos, ['repo']),
    row('Labelled content', jobs.labelled, ['capture', 'blob']),
  ]
  return card(
    'Fetching and backfill',
    table(
      'Fetching and backfill',
      ['Fetching', 'Progress', '#Waiting', '#Done', '#Not had'],
      rows as Parameters<typeof table>[2],
      '',
    ),
    html`<dl class="facts">
      <div><dt>Backfilled a second</dt><dd>${number(rates.backfilled)}</dd></div>
      <div><dt>Repos with gaps</dt><dd>${number(gaps)}</dd></div>
      <div><dt>Waiting for keys</dt><dd>${number(parked)}</dd></div>
      <div><dt>Failed for good</dt><dd>${number(jobs.failed)}</dd></div>
    </dl>`,
  )
}
