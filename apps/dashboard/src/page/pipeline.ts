// The top of the page: whether the indexer is keeping up, and the rate of each stage.
import type { Diagnosis, Overview, Role } from '@skyweir/monitor'
import { badge, duration, html, number, prose, type Tone } from './ui.ts'

const LATE_SECONDS = 10

function unreachable(error: string): Diagnosis {
  const finding = {
    level: 'critical',
    problem: `The API, Postgres or Redis does not answer: ${error}`,
    remedy: '`skyweir doctor` says which. The figures below are old.',
  } as const
  return { health: 'critical', headline: 'Unreachable', findings: [finding] }
}

export function verdict(overview: Overview | undefined, error: string | undefined) {
  const {
    health = 'notice',
    headline = 'Loading…',
    findings = [],
  } = error ? unreachable(error) : (overview ?? {})
  const summary =
    overview &&
    !error &&
    `${number(overview.rates.indexed)} events a second, ${overview.lagSeconds < 0.05 ? 'with no backlog' : `${duration(overview.lagSeconds)} behind the reader`}`
  return html`<section class="verdict ${health}" aria-label="Health">
    <div class="headline"><h2 aria-live="polite">${headline}</h2><span>${summary}</span></div>
    ${findings.length > 0 && html`<ul>${findings.map(({ level, problem, remedy }) => html`<li>${badge(level, level)} <strong>${problem}</strong> ${prose(remedy)}</li>`)}</ul>`}
  </section>`
}

export function pipeline({
  rates,
  sources,
  stream,
  oldestUnreadSeconds,
  oldestParkedSeconds,
  parked,
  consumers,
  jobs,
  running,
  deadLetters,
}: Overview) {
  const stage = (name: string, figure: number, unit: string, detail: string, tone: Tone, flow: number) =>
    html`<li class="stage ${name.toLowerCase()} ${tone} ${flow > 0 ? 'flowing' : ''}">
      <h3>${name}</h3><p><strong>${number(figure)}</strong> ${unit}</p><p class="quiet">${detail}</p>
    </li>`
  const ofRole = (role: Role, detail: string): [string, Tone] =>
    running.includes(role) ? [detail, 'ok'] : ['not running', 'critical']
  const connected = sources.filter((source) => source.connected).length
  const isMissed = sources.some((source) => !source.connected && !source.isForViewers)
  const [readerDetail, readerTone] = ofRole('reader', `${connected} of ${sources.length} sources connected`)
  const [workerDetail, workerTone] = ofRole(
    'worker',
    `${consumers.length} in the group${parked > 0 ? `, ${number(parked)} parked` : ''}`,
  )
  return html`<ol class="pipeline" aria-label="Pipeline">
    ${stage('Reader', rates.read, 'frames/s', readerDetail, readerTone === 'ok' && isMissed ? 'warning' : readerTone, rates.read)}
    ${stage('Stream', stream.lag, 'unread', `${number(stream.pending)} pending`, oldestUnreadSeconds > LATE_SECONDS ? 'warning' : 'ok', rates.indexed)}
    ${stage('Workers', rates.indexed, 'events/s', workerDetail, workerTone === 'ok' && oldestParkedSeconds > LATE_SECONDS ? 'warning' : workerTone, rates.records)}
    ${stage('Postgres', rates.records + rates.backfilled, 'records/s', `${number(deadLetters)} dead letters`, 'ok', rates.requests + rates.sent + rates.hooked)}
    ${stage('API', rates.requests, 'requests/s', `${number(rates.sent + rates.hooked)} events/s to feeds`, 'ok', 0)}
    ${stage('Hydrator', rates.fetched, 'fetches/s', ...ofRole('hydrator', `${number(jobs.records + jobs.repos + jobs.labelled)} waiting`), rates.fetched)}
  </ol>`
}
