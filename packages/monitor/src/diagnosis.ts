import type { Figures } from './overview.ts'

const LEVELS = ['critical', 'warning', 'notice'] as const
const LATE_SECONDS = 10
const SILENT_SECONDS = 60
const MANY_PARKED = 100
const TREND_MS = 30_000

export interface Finding {
  level: (typeof LEVELS)[number]
  problem: string
  remedy: string
}

export interface Diagnosis {
  health: 'ok' | 'warning' | 'critical'
  headline: string
  /** The gravest first. */
  findings: Finding[]
}

const finding = (level: Finding['level'], problem: string, remedy: string): Finding => ({
  level,
  problem,
  remedy,
})

function duration(seconds: number): string {
  if (seconds < 120) return `${Math.round(seconds)} s`
  return seconds < 7200 ? `${Math.round(seconds / 60)} min` : `${Math.round(seconds / 3600)} h`
}

/** Whether it is keeping up, and if not, why and what to do. */
export function diagnose(figures: Figures): Diagnosis {
  const findings = [...ofWorkers(figures), ...ofSources(figures), ...ofLeftovers(figures)].sort(
    (a, b) => LEVELS.indexOf(a.level) - LEVELS.indexOf(b.level),
  )
  const health = findings[0]?.level === 'notice' ? 'ok' : (findings[0]?.level ?? 'ok')
  return {
    health,
    headline: { ok: 'Keeping up', warning: 'Needs a look', critical: 'Not keeping up' }[health],
    findings,
  }
}

function* ofWorkers({ consumers, stream, lagSeconds, history, running }: Figures): Generator<Finding> {
  const silent = consumers.filter(({ isSilent }) => isSilent)
  const waiting = stream.lag + stream.pending
  if (silent.length === consumers.length && !running.includes('worker'))
    return yield finding(
      'critical',
      `No worker is running, and ${waiting} entries are waiting.`,
      'Start one: `skyweir worker`.',
    )
  if (silent.length === consumers.length && stream.pending > 0)
    return yield finding(
      'critical',
      `The workers are running, but have finished nothing for ${duration(Math.min(...silent.map(({ idleSeconds }) => idleSeconds)))}.`,
      'Postgres is away, locked or full. Read their logs, and run `skyweir doctor`.',
    )
  for (const { name, pending, idleSeconds } of silent.filter(({ pending }) => pending > 0))
    yield finding(
      'warning',
      `The consumer ${name} holds ${pending} entries, and has been silent for ${duration(idleSeconds)}.`,
      'Restart it. Otherwise another claims them after CLAIM_IDLE_MS.',
    )
  if (lagSeconds <= LATE_SECONDS) return
  const earlier = history.find(({ at }) => at > Date.now() - TREND_MS)
  const gain = earlier ? ((earlier.lag - stream.lag) / (Date.now() - earlier.at)) * 1000 : 0
  const problem = `The workers are ${duration(lagSeconds)} behind the reader, by ${stream.lag} entries`
  yield gain > 0
    ? finding(
        'warning',
        `${problem}, and gaining.`,
        `At this pace they catch up in ${duration(stream.lag / gain)}.`,
      )
    : finding(
        'critical',
        `${problem}, and not gaining.`,
        'If their CPUs are busy, add a worker. If not, Postgres is the limit: give it faster disks, or index less.',
      )
}

function* ofSources({ sources, running, stream }: Figures): Generator<Finding> {
  if (sources.length === 0)
    yield finding('warning', 'No source has been read.', 'Set RELAY_URL, and start `skyweir reader`.')
  for (const { url, kind, paused, connected, anomaly, silentSeconds, behindSeconds } of sources) {
    if (anomaly)
      yield finding(
        'warning',
        `The seqs of ${url} do not follow its cursor (${anomaly.kind}).`,
        'Set the cursor: see `skyweir cursor --help`.',
      )
    if (paused) yield finding('warning', `${url} is paused.`, `\`skyweir source resume ${url}\``)
    else if (!connected && kind !== 'file') {
      const remedy = running.includes('reader')
        ? "The reader's log says why. If it is no longer wanted, `skyweir source forget` it."
        : 'Start a reader: `skyweir reader`.'
      yield finding(
        kind === 'labeler' || kind === 'entries' ? 'warning' : 'critical',
        `${url} is not connected.`,
        remedy,
      )
    } else if (kind === 'labeler') continue
    // A reader that a full stream has paused hears nothing, and that is the workers' doing.
    else if ((silentSeconds ?? 0) > SILENT_SECONDS && stream.lag === 0)
      yield finding(
        'warning',
        `${url} has sent nothing for ${duration(silentSeconds ?? 0)}.`,
        'The reader reconnects by itself. If it should be busy, check the source.',
      )
    else if ((behindSeconds ?? 0) > SILENT_SECONDS)
      yield finding(
        'warning',
        `What ${url} is sending is ${duration(behindSeconds ?? 0)} old.`,
        'After a pause that is usual. It must shrink before the source forgets what is unread.',
      )
  }
}

function* ofLeftovers({ deadLetters, parked, jobs, running, rates }: Figures): Generator<Finding> {
  const waiting = jobs.records + jobs.repos + jobs.labelled
  if (parked > MANY_PARKED)
    yield finding(
      'warning',
      `${parked} entries are waiting for their signing keys.`,
      'Check PLC_URL with `skyweir doctor`. They are retried without limit.',
    )
  if (waiting > 0 && !running.includes('hydrator'))
    yield finding(
      'warning',
      `No hydrator is running, and ${waiting} fetches are waiting.`,
      'Start one: `skyweir hydrator`.',
    )
  if (rates.throttled > 0)
    yield finding(
      'notice',
      'A host is answering 429.',
      'The limiter is waiting it out. If others share this address, set a reserve in HOST_LIMITS.',
    )
  if (deadLetters > 0)
    yield finding('notice', `Dead letters: ${deadLetters}.`, 'See why with `skyweir dead-letters`.')
  if (jobs.failed > 0)
    yield finding('notice', `Fetches that failed for good: ${jobs.failed}.`, 'See why with `skyweir jobs`.')
}
